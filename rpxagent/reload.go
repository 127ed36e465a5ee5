package rpxagent

import (
	"context"
	"log/slog"
	"os"

	"github.com/ipasso/ipasso/rpxagent/internal/check"
	"github.com/ipasso/ipasso/rpxagent/internal/config"
)

// reloadOn gives checker the file's rules at each signal, until ctx ends.
func reloadOn(ctx context.Context, signals <-chan os.Signal, path string, running *config.Config, checker *check.Checker, log *slog.Logger) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
		}
		cfg, err := config.Load(path)
		if err != nil {
			log.Error("cannot reload the config; the old rules stay", "error", err)
			continue
		}
		checker.SetRules(cfg.Rules)
		if !cfg.SameButForRules(running) {
			log.Warn("only the rules are reloaded; restart the agent for the other changes")
		}
		log.Info("reloaded the rules", "rules", cfg.Rules.Len())
	}
}
