package identity

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"
)

const (
	// An address may fail creditBurst times, and then once per creditInterval.
	creditBurst    = 16
	creditInterval = 10 * time.Second
	creditAccounts = 4096

	provenGeneration = 1 << 17
)

// credit tells clients whose credentials keep failing from the rest. It decides only who
// waits, so a forged address gains nobody access. Addresses share a fixed number of
// accounts by a secret hash, which bounds memory and the failures of all together.
type credit struct {
	seed maphash.Seed
	mu   sync.Mutex
	// repaidAt is when each account will have all its credit again.
	repaidAt [creditAccounts]time.Time
}

// account is the same for an IPv6 network, in which a client can pick any address, and
// for all clients whose address is unknown.
func (c *credit) account(from []byte) *time.Time {
	addr, _ := netip.ParseAddr(string(from))
	key := addr.As16()
	if !addr.Unmap().Is4() {
		clear(key[8:])
	}
	return &c.repaidAt[maphash.Bytes(c.seed, key[:])%creditAccounts]
}

// borrow counts an attempt as a failure until it is repaid, so that parallel attempts
// gain nothing. It returns nil if the client has no credit left.
func (c *credit) borrow(from []byte, now time.Time) (repay func()) {
	account := c.account(from)
	c.mu.Lock()
	defer c.mu.Unlock()
	debt := max(account.Sub(now), 0) + creditInterval
	if debt > creditBurst*creditInterval {
		return nil
	}
	*account = now.Add(debt)
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		*account = account.Add(-creditInterval)
	}
}

// provenSet remembers hashes of tokens that were live when last asked about, long after
// their data has left the cache. Only real tokens get in, so junk pushes none out. It
// proves nothing: it only keeps a returning user out of a flood's queue.
type provenSet struct {
	seed          maphash.Seed
	mu            sync.Mutex
	recent, older map[uint64]struct{}
}

func (p *provenSet) add(token string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.recent == nil || len(p.recent) >= provenGeneration {
		p.older, p.recent = p.recent, map[uint64]struct{}{}
	}
	p.recent[maphash.String(p.seed, token)] = struct{}{}
}

func (p *provenSet) remove(token string) {
	hash := maphash.String(p.seed, token)
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.recent, hash)
	delete(p.older, hash)
}

func (p *provenSet) has(token string) bool {
	hash := maphash.String(p.seed, token)
	p.mu.Lock()
	defer p.mu.Unlock()
	_, recent := p.recent[hash]
	_, older := p.older[hash]
	return recent || older
}
