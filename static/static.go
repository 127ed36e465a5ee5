// Package static serves the styles, scripts and images of ipasso's pages.
package static

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"net/http"
	"path"
	"time"
)

// Prefix is the path under which Serve is mounted.
const Prefix = "/static/"

//go:embed *.css *.js *.svg
var files embed.FS

func fingerprint(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:6])
}

// URL returns the address of a file, which changes with its content.
func URL(name string) (string, error) {
	content, err := files.ReadFile(name)
	return Prefix + name + "?v=" + fingerprint(content), err
}

// Serve answers with the file that the request's last path segment names.
func Serve(w http.ResponseWriter, r *http.Request) {
	name := path.Base(r.URL.Path)
	content, err := files.ReadFile(name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	// During an upgrade, an old server must not be cached under a new address.
	if r.URL.Query().Get("v") == fingerprint(content) {
		w.Header().Set("Cache-Control", "public, max-age=31536000, immutable")
	}
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}
