package sparselog

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestRepeatsAreCountedNotLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		log := slog.New(New(slog.NewTextHandler(&out, nil)))
		for range 11 {
			log.Error("down")
			log.Info("fine")
			time.Sleep(time.Second)
		}
		log.Warn("other")
		for text, want := range map[string]int{"msg=down": 2, "left_out=9": 1, "msg=fine": 11, "msg=other": 1} {
			if got := strings.Count(out.String(), text); got != want {
				t.Errorf("%s appears %d times, want %d", text, got, want)
			}
		}
	})
}
