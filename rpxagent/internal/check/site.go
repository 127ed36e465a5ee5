package check

import (
	"context"

	"github.com/ipasso/ipasso/internal/wire"
)

// Brand returns what the login server last said of its name and help link. A page
// does without them sooner than wait.
func (c *Checker) Brand() wire.Brand {
	impatient, cancel := context.WithCancel(context.Background())
	cancel()
	site, err := c.resolver.Site(impatient)
	if err != nil {
		return wire.Brand{}
	}
	return site.Brand
}
