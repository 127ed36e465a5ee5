package lab

import (
	"crypto/sha512"
	"encoding/base64"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

// The release of axe-core that judges the pages, and its integrity hash as npm spells it.
const (
	axeVersion   = "4.14.1"
	axeIntegrity = "sha512-FHfa+lmNjQZfJz1q8wKqIDwC6DExcHt/pkjNQb09a3NPjCKg2rhu5qb2S4r76ASyFNNtuFooJpZe37OgudVGtQ=="
)

// Axe returns the script of axe-core. npm fetches it once, into the user's cache folder.
func Axe(t proc.T) string {
	t.Helper()
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = proc.Dir(t)
	}
	dir := mkdir(t, cache, "ipasso")
	archive := filepath.Join(dir, "axe-core-"+axeVersion+".tgz")
	if integrity(archive) != axeIntegrity {
		fetch := exec.Command(proc.Need(t, "npm"), "pack", "--ignore-scripts", "--fetch-retries=0", "--fetch-timeout=30000", "axe-core@"+axeVersion)
		fetch.Dir = dir
		if out, err := fetch.CombinedOutput(); err != nil {
			t.Logf("npm pack: %v\n%s", err, out)
			proc.Missing(t, "axe-core "+axeVersion)
		}
		if got := integrity(archive); got != axeIntegrity {
			t.Fatalf("%s has the hash %s, not %s", archive, got, axeIntegrity)
		}
	}
	return run(t, exec.Command(proc.Need(t, "tar"), "-xzOf", archive, "package/axe.min.js"))
}

func integrity(path string) string {
	content, _ := os.ReadFile(path) // a missing file has the wrong hash
	sum := sha512.Sum512(content)
	return "sha512-" + base64.StdEncoding.EncodeToString(sum[:])
}
