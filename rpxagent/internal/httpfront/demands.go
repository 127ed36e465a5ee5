package httpfront

import (
	"sync"

	"github.com/ipasso/ipasso/rpxagent/internal/rule"
)

const (
	maxDemands     = 1024
	maxDemandBytes = 1024
)

// demands remembers the queries that the proxy has given /auth. That saves
// parsing them again, and tells them from a query that a client made up.
type demands struct {
	mu      sync.RWMutex
	byQuery map[string]*rule.Demand
}

// parse reads a query that may be anyone's, and reports whether the proxy has used it.
func (d *demands) parse(query []byte) (demand rule.Demand, known bool, err error) {
	if len(query) == 0 {
		return rule.Demand{}, true, nil
	}
	d.mu.RLock()
	found, known := d.byQuery[string(query)]
	d.mu.RUnlock()
	if !known {
		if found, err = rule.ParseDemand(string(query)); err != nil {
			return rule.Demand{}, false, err
		}
	}
	return *found, known, nil
}

// learn reads a query that is the proxy's.
func (d *demands) learn(query []byte) (rule.Demand, error) {
	demand, known, err := d.parse(query)
	if err == nil && !known && len(query) <= maxDemandBytes {
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.byQuery == nil || len(d.byQuery) >= maxDemands {
			d.byQuery = map[string]*rule.Demand{}
		}
		d.byQuery[string(query)] = new(demand)
	}
	return demand, err
}
