package denied

import (
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/rpxagent/internal/check"
)

func TestTheLongestPageFitsThroughApache(t *testing.T) {
	name := strings.Repeat("李", 200)
	refusal := check.Refusal{Name: name, Username: name, Groups: slices.Repeat([]string{"g"}, 500), SignIn: "https://" + strings.Repeat("a", 1992)}
	brand := wire.Brand{Name: strings.Repeat("李", 48), HelpURL: "https://" + strings.Repeat("a", 192)}
	for language, text := range map[string]string{"en": "Access denied", "de": "Zugriff verweigert", "fr": "Acc&#232;s refus&#233;"} {
		page := string(Setting{brand, []byte(language), slog.New(slog.DiscardHandler)}.Page("not_permitted", refusal))
		if len(page) > 7500 || !strings.Contains(page, text) || !strings.Contains(page, brand.HelpURL) {
			t.Errorf("the page has %d bytes:\n%s", len(page), page)
		}
	}
}
