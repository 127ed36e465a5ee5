package credential

import (
	"encoding/hex"
	"regexp"
	"strings"
	"testing"
)

func TestNew(t *testing.T) {
	kinds := []Kind{Refresh, LoginProof, Personal}
	form := regexp.MustCompile(`^ip[rlt]_[a-z2-7]{39}$`)
	for _, kind := range kinds {
		token := New(kind)
		if !form.MatchString(token) || token == New(kind) {
			t.Errorf("got %s", token)
		}
		for _, other := range kinds {
			if Is(token, other) != (other == kind) {
				t.Errorf("%s as %s: wrong answer", token, other)
			}
		}
	}
}

func TestEveryTypingErrorIsCaught(t *testing.T) {
	token := New(Refresh)
	for i := range len(token) {
		for _, c := range alphabet + "A_ " {
			if typed := token[:i] + string(c) + token[i+1:]; typed != token && Is(typed, Refresh) {
				t.Errorf("%s passes for %s", typed, token)
			}
		}
		if Is(token[:i], Refresh) || Is(token[:i]+"a"+token[i:], Refresh) {
			t.Errorf("the length is not checked at %d", i)
		}
	}
}

// Anyone can compute the checksum, and a well-formed token is put in headers.
func TestARightChecksumDoesNotExcuseOtherCharacters(t *testing.T) {
	for _, c := range []string{"a", "\n", ";", "\x00", "\xff", "A"} {
		body := "ipr_aaaa" + c + strings.Repeat("a", 27)
		if Is(body+checksum(body), Refresh) != (c == "a") {
			t.Errorf("%q: wrong answer", c)
		}
	}
}

// Stored tokens depend on these values: the check values of CRC-32 and SHA-256.
func TestStoredFormsAreStable(t *testing.T) {
	if got := checksum("123456789"); got != "zp2dsjq" {
		t.Errorf("the checksum is %s, want 0xcbf43926 in base 32", got)
	}
	const sum = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
	if hex.EncodeToString(Hash("abc")) != sum || ID("abc") != sum[:32] {
		t.Errorf("got %x and %s", Hash("abc"), ID("abc"))
	}
}
