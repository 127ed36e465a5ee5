package backchannel

import (
	"context"
	"crypto/ed25519"
	"slices"
	"sync"

	"github.com/ipasso/ipasso/cookie"
)

// maxKeyIDs is far more than change within the minute for which a source trusts a key.
const maxKeyIDs = 256

// keyring is a key source that refuses a key as soon as the stream withdraws it.
// One that it has never heard of may be newer than the stream, so the source decides.
type keyring struct {
	source cookie.KeySource

	mu sync.Mutex
	// seen lists, oldest first, the ids that the stream or the source has called live.
	seen      []string
	withdrawn []string
}

func (k *keyring) Key(ctx context.Context, id string) (ed25519.PublicKey, error) {
	k.mu.Lock()
	withdrawn := slices.Contains(k.withdrawn, id)
	k.mu.Unlock()
	if withdrawn {
		return nil, cookie.ErrUnknownKey
	}
	key, err := k.source.Key(ctx, id)
	if err == nil {
		k.mu.Lock()
		defer k.mu.Unlock()
		k.see(id)
	}
	return key, err
}

func (k *keyring) see(id string) {
	if !slices.Contains(k.seen, id) {
		k.seen = append(k.seen[max(0, len(k.seen)+1-maxKeyIDs):], id)
	}
}

// retain withdraws all other keys, and returns their ids.
func (k *keyring) retain(live []string) []string {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.withdrawn = slices.DeleteFunc(slices.Clone(k.seen), func(id string) bool { return slices.Contains(live, id) })
	for _, id := range live {
		k.see(id)
	}
	return k.withdrawn
}
