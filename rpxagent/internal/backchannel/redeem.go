package backchannel

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"

	"github.com/ipasso/ipasso/internal/credential"
	"github.com/ipasso/ipasso/internal/wire"
)

// Claim is what a browser brings back from a hand-off. Host is canonical.
type Claim struct{ Code, Verifier, Host string }

// Redeem trades a code for the host's cookie.
func (c *Client) Redeem(ctx context.Context, claim Claim) (wire.Handoff, error) {
	var answer struct {
		wire.Handoff
		Error string `json:"error"`
	}
	q := question{
		method: http.MethodPost, target: wire.RedeemPath, once: true,
		header: http.Header{"Content-Type": {"application/x-www-form-urlencoded"}},
		body:   url.Values{"code": {claim.Code}, "verifier": {claim.Verifier}, "host": {claim.Host}}.Encode(),
	}
	refused := false
	err := c.call(ctx, q, func(r reply) error {
		answer.Handoff, answer.Error = wire.Handoff{}, ""
		if json.Unmarshal(r.body, &answer) != nil {
			return r.unexpected()
		}
		refused = r.status == http.StatusBadRequest && answer.Error != ""
		if !refused && (r.status != http.StatusOK || !credential.Is(answer.Token, credential.Host) || answer.MaxAge <= 0) {
			return r.unexpected()
		}
		return nil
	})
	if refused {
		return wire.Handoff{}, ErrRefused
	}
	return answer.Handoff, err
}
