package identity

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Headers is an identity spelled as header values.
type Headers struct {
	User, Subject, Name, Email, Groups, Scopes string
}

// Size is the length of all values together.
func (h *Headers) Size() int {
	return len(h.User) + len(h.Subject) + len(h.Name) + len(h.Email) + len(h.Groups) + len(h.Scopes)
}

// Encoding is a way to spell text in a header.
type Encoding string

// The encodings. Both percent-escape control characters, and spaces at either
// end, which a proxy would trim.
const (
	UTF8    Encoding = "utf-8"
	Percent Encoding = "percent" // also escapes "%" and all that is not ASCII
)

func (e Encoding) text(value string) string {
	reserved := ""
	if e == Percent {
		reserved = "%"
	}
	if escaped := e.appendEscaped(nil, value, reserved); string(escaped) != value {
		return string(escaped)
	}
	return value // the cache keeps one copy, not two
}

func (e Encoding) appendItem(b []byte, value string) []byte { return e.appendEscaped(b, value, ",%") }

func (e Encoding) list(items []string) string {
	var b []byte
	for _, item := range items {
		if item != "" {
			b = append(e.appendItem(b, item), ',')
		}
	}
	return string(b[:max(0, len(b)-1)])
}

func (e Encoding) appendEscaped(out []byte, value, reserved string) []byte {
	const hex = "0123456789ABCDEF"
	copied := 0
	for i := 0; i < len(value); {
		r, size := utf8.DecodeRuneInString(value[i:])
		end := i + size
		if unicode.IsControl(r) || strings.ContainsRune(reserved, r) ||
			(unicode.IsSpace(r) && (i == 0 || end == len(value))) ||
			(r >= utf8.RuneSelf && (e == Percent || size == 1)) {
			out = append(out, value[copied:i]...)
			for _, b := range []byte(value[i:end]) {
				out = append(out, '%', hex[b>>4], hex[b&15])
			}
			copied = end
		}
		i = end
	}
	return append(out, value[copied:]...)
}
