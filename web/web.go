// Package web renders ipasso's pages from embedded templates. Page names and
// their data are shared with ipasso's own programs only, and may change.
package web

import (
	"embed"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"path"
	"strings"
	"sync"

	"github.com/ipasso/ipasso/static"
)

//go:embed layout.html portal.html templates
var files embed.FS

// pages holds each page, parsed together with the layout.
var pages = sync.OnceValue(func() map[string]*template.Template {
	layout := template.Must(template.New("layout.html").Funcs(template.FuncMap{"static": static.URL, "browser": browserName}).ParseFS(files, "layout.html", "portal.html"))
	names, _ := fs.Glob(files, "templates/*.html") // the pattern is well formed
	parsed := map[string]*template.Template{}
	for _, name := range names {
		parsed[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(layout.Clone()).ParseFS(files, name))
	}
	return parsed
})

// Render writes the named page, filled in from view.
func Render[View any](w io.Writer, page string, view View) error {
	t, ok := pages()[page]
	if !ok {
		return fmt.Errorf("there is no page %q", page)
	}
	return t.Execute(w, view)
}
