// Package message holds the texts of both programs' pages, in a file per language.
// A file is read when it is first needed.
package message

import (
	"embed"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/BurntSushi/toml"
)

//go:embed *.toml
var files embed.FS

// Text is a message in no language yet.
type Text struct {
	// Key is "table.key" in the files.
	Key string
	// Values alternates the names of placeholders with what fills them.
	Values []string
}

// New returns the message with this key, and its placeholders as name, value, name, value.
func New(key string, values ...string) Text { return Text{key, values} }

// String words t in English, for JSON, logs and the command line.
func (t Text) String() string { return english.Word(t) }

// Language is one message file.
type Language struct {
	// Tag is the file's name, a primary subtag of BCP 47.
	Tag   string
	texts func() map[string]string
}

var (
	languages = listLanguages()
	english   = byTag("en")
)

func listLanguages() []*Language {
	entries, _ := files.ReadDir(".") // it is embedded
	all := make([]*Language, len(entries))
	for i, entry := range entries {
		all[i] = &Language{strings.TrimSuffix(entry.Name(), ".toml"), sync.OnceValue(func() map[string]string { return read(entry.Name()) })}
	}
	return all
}

func byTag(tag string) *Language {
	for _, l := range languages {
		if strings.EqualFold(l.Tag, tag) {
			return l
		}
	}
	return nil
}

func read(name string) map[string]string {
	var tables map[string]map[string]string
	if _, err := toml.DecodeFS(files, name, &tables); err != nil {
		panic(fmt.Sprintf("the embedded %s is damaged: %v", name, err))
	}
	texts := map[string]string{}
	for table, entries := range tables {
		for key, text := range entries {
			texts[table+"."+key] = text
		}
	}
	return texts
}

// Choose returns the language that an Accept-Language header likes best, or English.
func Choose(accept string) *Language {
	best, bestWeight := english, 0.0
	for item := range strings.SplitSeq(accept, ",") {
		wanted, parameter, weighted := strings.Cut(item, ";")
		weight := 1.0
		if weighted {
			_, number, _ := strings.Cut(parameter, "=")
			weight, _ = strconv.ParseFloat(strings.TrimSpace(number), 64) // a damaged weight is zero
		}
		primary, _, _ := strings.Cut(strings.TrimSpace(wanted), "-")
		l := byTag(primary)
		if primary == "*" {
			l = english
		}
		if l != nil && weight > bestWeight {
			best, bestWeight = l, weight
		}
	}
	return best
}

// Word fills in t's placeholders. A value is never searched for more of them.
func (l *Language) Word(t Text) string {
	text, ok := l.texts()[t.Key]
	if !ok {
		return t.Key
	}
	if len(t.Values) < 2 {
		return text
	}
	var pairs []string
	for i := 1; i < len(t.Values); i += 2 {
		pairs = append(pairs, "{"+t.Values[i-1]+"}", t.Values[i])
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// Count words the form of a message that goes with n, which fills {count}.
func (l *Language) Count(key string, n int) string {
	count, form := strconv.Itoa(n), "_other"
	if slices.Contains(strings.Fields(l.Word(New("language.singular"))), count) {
		form = "_one"
	}
	return l.Word(Text{key + form, []string{"count", count}})
}

// MachineTranslated reports whether pages must say so.
func (l *Language) MachineTranslated() bool { return l.Word(New("language.origin")) == "machine" }
