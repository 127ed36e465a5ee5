package textfile_test

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/ipasso/ipasso/internal/textfile"
)

func wide(order binary.AppendByteOrder, text string) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return string(raw)
}

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	const want = "Jörn 李 🔑\nsecond\n"
	for _, end := range []string{"\n", "\r\n", "\r"} {
		for _, mark := range []string{"", "\ufeff"} {
			text := mark + "Jörn 李 🔑" + end + mark + "second" + end
			for _, raw := range []string{text, wide(binary.LittleEndian, text), wide(binary.BigEndian, text)} {
				if got, err := textfile.Decode([]byte(raw)); got != want || err != nil {
					t.Errorf("%q: got %q, %v", raw, got, err)
				}
			}
		}
	}
}

func TestDecodeNeverGuesses(t *testing.T) {
	for raw, want := range map[string]string{
		"ok\nJ\xf6rn":                   "line 2 is not UTF-8",
		"ok\x00":                        "line 1 is not UTF-8",
		"\xff\xfe\x00\x00a\x00\x00\x00": "not UTF-8",
		"\xff\xfea\x00b":                "cut short",
		"\xff\xfea\x00\x3d\xd8b\x00":    "damaged UTF-16",
	} {
		if got, err := textfile.Decode([]byte(raw)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %q, %v", raw, got, err)
		}
	}
}

func TestSecret(t *testing.T) {
	for raw, want := range map[string]string{
		"x": "x", "pw\n": "pw", "\ufeffpw\r\n\r\n": "pw", " pw \n": " pw ", wide(binary.LittleEndian, "\ufeffpäss\r\n"): "päss",
		"": "", " \n": "", "pw\nmore": "", "p\xe4ss": "",
	} {
		if got, err := textfile.Secret([]byte(raw)); got != want || (err != nil) != (want == "") {
			t.Errorf("%q: got %q, %v", raw, got, err)
		}
	}
}

func TestReadNamesTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	expect := func(want string) {
		t.Helper()
		if _, err := textfile.Read(path); err == nil || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	expect("no such file")
	if err := os.WriteFile(path, []byte("J\xf6rn"), 0o600); err != nil {
		t.Fatal(err)
	}
	expect("not UTF-8")
	if err := os.Truncate(path, textfile.MaxSize+1); err != nil {
		t.Fatal(err)
	}
	expect("larger than 64 MiB")
}
