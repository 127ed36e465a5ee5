package main

import (
	"bufio"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/ipasso/ipasso/internal/credential"
	"github.com/ipasso/ipasso/internal/lab"
)

const (
	floodUsers = 1_000
	// newcomers is how many sessions that the agent has never seen arrive in a run, per address.
	newcomers = 20
)

// junk is a kind of flood. Each call of header gives one that was never sent before.
type junk struct {
	name   string
	header func() string
}

// junkKinds takes a real visitor with both cookies, whose data it forges.
func junkKinds(model visitor) []junk {
	_, data, _ := strings.Cut(model.header, "ipasso_data=")
	unsigned := data[:strings.LastIndexByte(data, '.')+1]
	return []junk{
		{"malformed cookies", func() string { return "Cookie: ipasso_refresh=" + rand.Text() + "; ipasso_data=" + rand.Text() }},
		{"forged user data", func() string {
			// A signature in range gets the whole computation.
			signature := make([]byte, 64)
			rand.Read(signature[:63])
			return "Cookie: ipasso_data=" + unsigned + base64.RawURLEncoding.EncodeToString(signature)
		}},
		{"made-up tokens", func() string { return "Authorization: Bearer " + credential.New(credential.Personal) }},
	}
}

// floodLog is what happened beside the runs of one contender.
type floodLog struct {
	junkRates []float64
	// elsewhere and alongside are the waits, in milliseconds, of newcomers at an address
	// of their own and at the flood's.
	elsewhere, alongside []float64
}

func (b *bench) flood() {
	s := b.startSite()
	calm := b.agentBehindNginx("nginx, ipasso, 1,000 users, no flood", b.startAgent(s), s.cookies[:floodUsers])
	unseen := s.cookies[floodUsers:]
	all, logs := []*contender{}, []*floodLog{}
	kinds := append([]junk{{name: "none"}}, junkKinds(b.withData(calm.url, s.cookies[0]))...)
	for _, kind := range kinds {
		c, log := *calm, new(floodLog)
		if kind.header != nil {
			c.name = "the same, flooded with " + kind.name
		}
		c.beside = func(length time.Duration) func() {
			stopFlood := func() float64 { return 0 }
			if kind.header != nil {
				stopFlood = b.startFlood(c.url, kind)
			}
			own, shared := unseen[:newcomers], unseen[newcomers:2*newcomers]
			unseen = unseen[2*newcomers:]
			var arrivals sync.WaitGroup
			var failures [2]error
			arrivals.Go(func() { failures[0] = welcome(c.url, homeAddress, own, length, &log.elsewhere) })
			arrivals.Go(func() { failures[1] = welcome(c.url, floodAddress, shared, length, &log.alongside) })
			return func() {
				arrivals.Wait()
				log.junkRates = append(log.junkRates, stopFlood())
				b.must(errors.Join(failures[:]...))
			}
		}
		all, logs = append(all, &c), append(logs, log)
	}
	b.arrive(calm)
	b.compare(b.shortSeconds(), all...)

	table := "| Flood | Junk answered/s | Real users' throughput | Login server's CPU | A new session's longest wait | The same, at the flood's address |\n|---|--:|--:|--:|--:|--:|\n"
	for i, c := range all {
		if len(c.runs) > 0 && len(all[0].runs) > 0 {
			table += fmt.Sprintf("| %s | %.0f | %.2f | %.0f%% of a core | %.0f ms | %.0f ms |\n", kinds[i].name, median(logs[i].junkRates),
				median(c.each(rate))/median(all[0].each(rate)), 100*median(c.each(func(r run) float64 { return r.loginCores })),
				slices.Max(logs[i].elsewhere), slices.Max(logs[i].alongside))
		}
	}
	b.report.notes = append(b.report.notes, table)
}

// welcome spreads the visitors' first requests over a run, and notes how long each took.
func welcome(url string, from net.IP, visitors []visitor, length time.Duration, waits *[]float64) error {
	client, start := clientFrom(from), time.Now()
	defer client.CloseIdleConnections()
	for i, v := range visitors {
		time.Sleep(time.Until(start.Add(length * time.Duration(i+1) / time.Duration(len(visitors)+1))))
		sent := time.Now()
		if _, err := visit(client, url, v); err != nil {
			return fmt.Errorf("a new session at %s: %w", from, err)
		}
		*waits = append(*waits, time.Since(sent).Seconds()*1e3)
	}
	return nil
}

// startFlood sends junk on as many connections as the real users have, as fast as it is
// answered. Stopping it returns the answers per second, and fails if any let junk in.
func (b *bench) startFlood(address string, kind junk) (stop func() float64) {
	u, err := url.Parse(address)
	b.must(err)
	ctx, cancel := context.WithCancel(context.Background())
	var senders sync.WaitGroup
	var answers atomic.Int64
	failures, start := make([]error, connections), time.Now()
	for i := range failures {
		senders.Go(func() {
			for ctx.Err() == nil && failures[i] == nil {
				failures[i] = sendJunk(ctx, u, kind, &answers)
			}
		})
	}
	return func() float64 {
		perSecond := float64(answers.Load()) / time.Since(start).Seconds()
		cancel()
		senders.Wait()
		b.must(errors.Join(failures...))
		return perSecond
	}
}

// sendJunk uses one connection until the proxy closes it.
func sendJunk(ctx context.Context, u *url.URL, kind junk, answers *atomic.Int64) error {
	conn, err := dialerFrom(floodAddress).Dial("tcp", u.Host)
	if err != nil {
		return err
	}
	defer conn.Close()
	reader := bufio.NewReader(conn)
	var resp fasthttp.Response
	for ctx.Err() == nil && !resp.ConnectionClose() {
		_, err := fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: %s\r\n%s\r\n\r\n", u.Path, lab.AppHost, kind.header())
		if err = errors.Join(err, resp.Read(reader)); err != nil {
			return err
		}
		if status := resp.StatusCode(); status != http.StatusUnauthorized && status != http.StatusServiceUnavailable {
			return fmt.Errorf("%s got status %d", kind.name, status)
		}
		answers.Add(1)
	}
	return nil
}
