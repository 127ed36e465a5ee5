package web

import (
	"fmt"
	"html/template"
	"time"

	"github.com/ipasso/ipasso/internal/message"
	"github.com/ipasso/ipasso/static"
)

// functions are those that templates call. A message that a template names is HTML,
// and one that Go code passes in is plain text.
func functions(l *message.Language) template.FuncMap {
	return template.FuncMap{
		"t":       func(key string, values ...any) template.HTML { return trusted(l.Word(escaped(key, values))) },
		"plural":  l.Count,
		"text":    l.Word,
		"who":     who,
		"time":    moment,
		"static":  static.URL,
		"browser": browserName,
	}
}

// escaped makes text of every value but those that these functions have made.
func escaped(key string, values []any) message.Text {
	t := message.Text{Key: key}
	for _, value := range values {
		markup, ok := value.(template.HTML)
		if !ok {
			markup = trusted(template.HTMLEscapeString(fmt.Sprint(value)))
		}
		t.Values = append(t.Values, string(markup))
	}
	return t
}

func who(name, username string) template.HTML {
	isolated := func(text string) string { return "<bdi>" + template.HTMLEscapeString(text) + "</bdi>" }
	if name == "" {
		return trusted("<strong>" + isolated(username) + "</strong>")
	}
	return trusted("<strong>" + isolated(name) + " (" + isolated(username) + ")</strong>")
}

func moment(t time.Time) template.HTML {
	return trusted(t.UTC().Format(`<time datetime="2006-01-02T15:04:05Z">2006-01-02 15:04 UTC</time>`))
}

func trusted(markup string) template.HTML {
	return template.HTML(markup) //nolint:gosec // our own markup, around values that are escaped
}
