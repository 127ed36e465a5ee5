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
	if e == Percent {
		return e.escape(value, "%")
	}
	return e.escape(value, "")
}

func (e Encoding) item(value string) string { return e.escape(value, ",%") }

func (e Encoding) list(items []string) string {
	escaped := make([]string, 0, len(items))
	for _, item := range items {
		if item != "" {
			escaped = append(escaped, e.item(item))
		}
	}
	return strings.Join(escaped, ",")
}

func (e Encoding) escape(value, reserved string) string {
	const hex = "0123456789ABCDEF"
	var out []byte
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
	if out == nil {
		return value
	}
	return string(out) + value[copied:]
}
