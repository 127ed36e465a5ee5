package rpxagent

import (
	"log/slog"

	"github.com/ipasso/ipasso/rpxagent/internal/check"
	"github.com/ipasso/ipasso/rpxagent/internal/config"
)

// reloadRules gives checker the file's rules.
func reloadRules(path string, running *config.Config, checker *check.Checker, log *slog.Logger) {
	cfg, err := config.Load(path)
	if err != nil {
		log.Error("cannot reload the config; the old rules stay", "error", err)
		return
	}
	checker.SetRules(cfg.Rules)
	if !cfg.SameButForRules(running) {
		log.Warn("only the rules are reloaded; restart the agent for the other changes")
	}
	log.Info("reloaded the rules", "rules", cfg.Rules.Len())
}
