package main

import (
	"fmt"
	"slices"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

const (
	soakSlices = 20
	// Memory is flat if the last third of the readings is within this of the first third.
	allowedGrowth, allowedGrowthMB = 0.05, 1.0
)

// soakTest loads one agent through both proxies in turn, with cookies, tokens and each
// kind of flood. A failed request ends it at once.
func (b *bench) soakTest() {
	s := b.startSite()
	agent := b.startAgent(s)
	visitors := slices.Concat(s.tokens, s.cookies[len(s.tokens):crowd])
	fronts := []*contender{b.agentBehindNginx("nginx", agent, visitors), b.agentBehindApache("Apache", agent, visitors)}
	kinds := junkKinds(b.withData(fronts[0].url, s.cookies[0]))
	b.arrive(fronts[0])

	watched := []struct {
		name     string
		process  *proc.Process
		readings []float64
	}{{name: "agent", process: agent.Process}, {name: "login server", process: s.Server.Process}}
	requests := 0
	for i := range soakSlices {
		c := fronts[i%len(fronts)]
		stop := b.startFlood(fronts[0].url, kinds[i%len(kinds)])
		r := b.wrk(c, int(b.soak.Seconds())/soakSlices)
		stop()
		requests += r.requests
		line := fmt.Sprintf("%2d/%d  %-6s %6.0f/s  p99 %5.1f ms", i+1, soakSlices, c.name, r.rate, r.p99ms)
		for j := range watched {
			w := &watched[j]
			w.readings = append(w.readings, b.memoryMB(w.process, "VmRSS"))
			line += fmt.Sprintf("  %s %.1f MB", w.name, w.readings[i])
		}
		b.t.Logf("%s", line)
	}

	note := fmt.Sprintf("%d requests of 5,000 users during floods, and none failed.\n", requests)
	grew := false
	for _, w := range watched {
		early, late, flat := trend(w.readings)
		note += fmt.Sprintf("The %s held %.1f MB early on and %.1f MB at the end.\n", w.name, early, late)
		grew = grew || !flat
	}
	b.report.notes = append(b.report.notes, note)
	if grew {
		b.t.Fatalf("memory is not flat")
	}
}

// trend leaves out the first quarter of the readings, while caches and pools fill.
func trend(readings []float64) (early, late float64, flat bool) {
	readings = readings[len(readings)/4:]
	third := len(readings) / 3
	early, late = median(readings[:third]), median(readings[len(readings)-third:])
	return early, late, late <= early*(1+allowedGrowth)+allowedGrowthMB
}
