package backchannel

import (
	"time"

	"github.com/ipasso/ipasso/internal/wire"
)

const (
	// maxReadingAge bounds the drift between the two clocks.
	maxReadingAge = time.Minute
	notableSkew   = 2 * time.Second
)

// reading ties the server's clock to our monotonic one. The server read its clock
// after our request left, so a reading can only put its time too late: user data
// expires early by up to one round trip, and never late.
type reading struct {
	server time.Time
	sent   time.Time
}

func (r reading) serverTime(local time.Time) time.Time { return r.server.Add(local.Sub(r.sent)) }

func (r reading) localTime(server time.Time) time.Time { return r.sent.Add(server.Sub(r.server)) }

// observe keeps the most exact reading, unless it is old or the server's clock
// has jumped ahead of it.
func (c *Client) observe(serverTime float64, sent time.Time) reading {
	next := reading{wire.Time(serverTime), sent}
	last := c.clock.Load()
	if last == nil || sent.Sub(last.sent) > maxReadingAge ||
		next.server.Before(last.serverTime(sent)) || next.server.After(last.serverTime(time.Now())) {
		c.clock.Store(&next)
	}
	return next
}

func (c *Client) reportSkew(r reading) {
	if r.server.Before(r.sent.Add(-notableSkew)) || r.server.After(time.Now().Add(notableSkew)) {
		c.log.Warn("clock skew: expiry follows the login server's clock, but run NTP on both machines",
			"server_ahead_by", r.server.Sub(r.sent).Round(time.Second))
	}
}
