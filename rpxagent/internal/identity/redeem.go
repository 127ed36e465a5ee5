package identity

import (
	"context"
	"errors"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/rpxagent/internal/backchannel"
)

// Redeem trades a hand-off code for a host's cookie and its identity. Anyone can make
// codes up, so they queue like other unproven credentials.
func (r *Resolver) Redeem(ctx context.Context, claim backchannel.Claim, when When) (wire.Handoff, *Identity, error) {
	var handoff wire.Handoff
	lane, repay := r.laneFor(when.From)
	if !lane.join() {
		return handoff, nil, errBusy
	}
	ctx, cancel := context.WithTimeout(ctx, when.Wait)
	defer cancel()
	id, err := lane.run(ctx, func() (id *Identity, err error) {
		if handoff, err = r.server.Redeem(ctx, claim); errors.Is(err, backchannel.ErrRefused) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		repay()
		return r.fetch(ctx, handoff.Token)
	})
	if id != nil && r.revoked.of(id) == revoked {
		id = nil
	}
	return handoff, id, err
}
