package httpfront

import (
	"testing"

	"github.com/valyala/fasthttp"
)

func TestClientAddressIsTheNearestProxysWord(t *testing.T) {
	for want, lines := range map[string][]string{
		"":            nil,
		"192.0.2.1":   {"192.0.2.1"},
		"192.0.2.2":   {"forged, 192.0.2.2"},
		"2001:db8::1": {"forged", "forged,2001:db8::1"},
	} {
		var h fasthttp.RequestHeader
		for _, line := range lines {
			h.Add("X-Forwarded-For", line)
		}
		if got := clientAddress(&h); string(got) != want {
			t.Errorf("%q gives %q, want %q", lines, got, want)
		}
	}
}
