package cookie

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

const (
	fetchTimeout  = 5 * time.Second
	maxAnswerSize = 64 << 10
)

// keyServer speaks to the login server's key routes.
type keyServer struct {
	origin string
	client http.Client
}

func newKeyServer(loginURL string, client *http.Client) (*keyServer, error) {
	origin, err := parseOrigin(loginURL)
	if err != nil {
		return nil, fmt.Errorf("the login URL is unfit: %w", err)
	}
	s := &keyServer{origin: origin}
	if client != nil {
		s.client = *client
	} else {
		s.client.Transport = &http.Transport{DialContext: dial, IdleConnTimeout: time.Minute}
	}
	// A redirect could lead to plain http, or to someone else's keys.
	s.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return s, nil
}

// parseOrigin spells a login URL as the server spells its issuer.
func parseOrigin(loginURL string) (string, error) {
	u, err := url.Parse(loginURL)
	if err != nil || (u.Scheme != "https" && u.Scheme != "http") || u.Hostname() == "" {
		return "", errors.New(`write a full address, such as "https://sso.corp.example"`)
	}
	if u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "" {
		return "", errors.New("keep only the scheme, the host name and the port")
	}
	host := strings.TrimSuffix(strings.ToLower(u.Hostname()), ".")
	addr, _ := netip.ParseAddr(host)
	if u.Scheme == "http" && !addr.IsLoopback() && !underLocalhost(host) {
		return "", errors.New("use https; plain http is accepted only for loopback and *.localhost")
	}
	if addr.Is6() {
		host = "[" + addr.String() + "]"
	}
	if port := u.Port(); port != "" && u.Scheme+port != "https443" && u.Scheme+port != "http80" {
		host += ":" + port
	}
	return u.Scheme + "://" + host, nil
}

func underLocalhost(host string) bool {
	return host == "localhost" || strings.HasSuffix(host, ".localhost")
}

// dial takes names under localhost for loopback, as browsers do. Go would ask
// DNS, whose answer could be anywhere.
func dial(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: fetchTimeout}
	host, port, err := net.SplitHostPort(address)
	if err != nil || !underLocalhost(host) {
		return dialer.DialContext(ctx, network, address)
	}
	conn, err := dialer.DialContext(ctx, network, net.JoinHostPort("127.0.0.1", port))
	if err != nil {
		if conn, err6 := dialer.DialContext(ctx, network, net.JoinHostPort("::1", port)); err6 == nil {
			return conn, nil
		}
	}
	return conn, err
}

type jwk struct {
	Type  string `json:"kty"`
	Curve string `json:"crv"`
	X     string `json:"x"`
}

// fetch returns the live key with this id, if there is one, or all live keys
// when id is "". Keys are filed under their own thumbprints, whatever the answer
// calls them.
func (s *keyServer) fetch(ctx context.Context, id string) (map[string]ed25519.PublicKey, error) {
	address := s.origin + "/sigkey?kid=" + url.QueryEscape(id)
	if id == "" {
		address = s.origin + "/.well-known/jwks.json"
	}
	status, body, err := s.get(ctx, address)
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot fetch the signing key: %w", err)
	case status == http.StatusNotFound && id != "" && ownRefusal(body):
		return nil, nil
	case status != http.StatusOK:
		return nil, fmt.Errorf("cannot fetch the signing key: %s answered with status %d", address, status)
	}
	var answer struct {
		jwk
		Keys []jwk `json:"keys"`
	}
	if err := json.Unmarshal(body, &answer); err != nil {
		return nil, fmt.Errorf("%s did not answer with a key; check the login URL: %w", address, err)
	}
	keys := map[string]ed25519.PublicKey{}
	for _, k := range append(answer.Keys, answer.jwk) {
		if key, ok := decode(k.X); ok && k.Type == "OKP" && k.Curve == "Ed25519" && len(key) == ed25519.PublicKeySize {
			keys[KeyID(key)] = key
		}
	}
	if len(keys) == 0 || (id != "" && keys[id] == nil) {
		return nil, fmt.Errorf("%s did not answer with the Ed25519 key that was asked for; check the login URL", address)
	}
	return keys, nil
}

// ownRefusal tells the login server's 404 from that of a proxy that has lost its
// route, which says nothing about a key.
func ownRefusal(body []byte) bool {
	var answer struct {
		Error string `json:"error"`
	}
	return json.Unmarshal(body, &answer) == nil && answer.Error != ""
}

func (s *keyServer) get(ctx context.Context, address string) (int, []byte, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil) //nolint:gosec // the origin is configured; a cookie picks only the escaped id
	if err != nil {
		return 0, nil, err
	}
	req.Header.Set("Accept", "application/json")
	req.Header.Set("Cache-Control", "no-cache")
	resp, err := s.client.Do(req) //nolint:gosec // as above
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswerSize))
	return resp.StatusCode, body, err
}
