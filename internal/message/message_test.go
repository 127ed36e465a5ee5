package message

import (
	"io/fs"
	"maps"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestChoose(t *testing.T) {
	for accept, want := range map[string]string{
		"": "en", "DE-ch": "de", "ja": "en", "ja, fr;q=0.5": "fr", "en;q=0.8, de ; q=0.9": "de", "fr, de": "fr", "de;q=0": "en",
		"de;q=0.5, *": "en", "de;q=x, fr;q=0.1": "fr", "de;q=NaN": "en", ",;,=": "en", "den": "en", "../en": "en",
	} {
		if got := Choose(accept).Tag; got != want {
			t.Errorf("%q gives %s, want %s", accept, got, want)
		}
	}
}

func TestWording(t *testing.T) {
	for got, want := range map[string]string{
		english.Count("token.days", 0): "0 days", english.Count("token.days", 1): "1 day", english.Count("token.days", 11): "11 days",
		Choose("fr").Count("token.days", 0): "0 jour", Choose("de").Count("token.days", 7): "7 Tage",
		New("session.span", "from", "{to}", "to", "{from}").String(): "From {to} to {from}",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

var (
	placeholder = regexp.MustCompile(`\{\w+\}`)
	markup      = regexp.MustCompile(`<[^>]*>|[<>&]`)
)

func found(pattern *regexp.Regexp, text string) []string {
	return slices.Sorted(slices.Values(pattern.FindAllString(text, -1)))
}

func TestFilesAgree(t *testing.T) {
	if len(languages) < 3 {
		t.Fatalf("there are %d languages", len(languages))
	}
	for _, l := range languages {
		for key := range l.texts() {
			if _, ok := english.texts()[key]; !ok {
				t.Errorf("%s has %s, and English has not", l.Tag, key)
			}
		}
		for key, original := range english.texts() {
			text := l.texts()[key]
			if text == "" || !slices.Equal(found(placeholder, text), found(placeholder, original)) || !slices.Equal(found(markup, text), found(markup, original)) {
				t.Errorf("%s: %s is %q, which does not fit %q", l.Tag, key, text, original)
			}
		}
	}
}

// The ways to name a message: the key, and then the rest of the call.
var (
	inTemplate = regexp.MustCompile(`[{(](t|plural) "([^"]+)"([^}]*)`)
	inGo       = regexp.MustCompile(`(?:\n|Word\()(New)\("([a-z_]+\.[a-z_]+)"(.*)`)
)

func TestEveryKeyIsUsedAndNoneIsMissing(t *testing.T) {
	unused, root := maps.Clone(english.texts()), os.DirFS("../..")
	use := func(file, key, rest string) {
		text, ok := english.texts()[key]
		if !ok {
			t.Errorf("%s uses %s, which does not exist", file, key)
		}
		for _, name := range found(placeholder, text) {
			if !strings.Contains(rest, `"`+strings.Trim(name, "{}")+`"`) {
				t.Errorf("%s does not fill in %s of %s", file, name, key)
			}
		}
		if path.Ext(file) == ".go" && markup.MatchString(text) {
			t.Errorf("%s uses %s, whose markup would be shown as text", file, key)
		}
		delete(unused, key)
	}
	for _, dir := range []string{"web", "loginserver", "rpxagent", "internal/message"} {
		err := fs.WalkDir(root, dir, func(file string, _ fs.DirEntry, err error) error {
			pattern := map[string]*regexp.Regexp{".html": inTemplate, ".go": inGo}[path.Ext(file)]
			if err != nil || pattern == nil || strings.HasSuffix(file, "_test.go") {
				return err
			}
			source, err := fs.ReadFile(root, file)
			// A line may have several calls, so each is cut off at the next.
			for _, call := range pattern.FindAllStringSubmatch(strings.ReplaceAll(string(source), "message.New(", "\nNew("), -1) {
				if call[1] == "plural" {
					use(file, call[2]+"_one", `"count"`)
					use(file, call[2]+"_other", `"count"`)
				} else {
					use(file, call[2], call[3])
				}
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	for key := range unused {
		t.Errorf("nothing uses %s", key)
	}
}
