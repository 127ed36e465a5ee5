package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ipasso/ipasso/internal/lab"
	"github.com/ipasso/ipasso/internal/lab/postgres"
)

const (
	logouts = 400
	// busyUsers each ask both agents a hundred times a second meanwhile.
	busyUsers = 2
)

// revocation times logouts at one replica, until nginx refuses the session through an
// agent that listens to the other.
func (b *bench) revocation() {
	database := postgres.Start(b.t, "fsync=on").NewDatabase(b.t)
	first := lab.Start(b.t, b.programs(), lab.Options{Database: database, DataTTL: time.Minute})
	replicas := []*lab.Site{first, first.Replica(b.t, database)}
	replicas[1].Server.Start(b.t)
	var apps []string
	for i, replica := range replicas {
		agent, addr := first.StartAgent(b.t, lab.Backchannel(replica, replicas[1-i])), b.address()
		b.runNginx(addr, b.shippedConfig(agent, lab.Nginx, addr))
		apps = append(apps, "http://"+addr+filePath)
	}
	client := first.Client(b.t, first.UserCA.Client(b.t, "joe").TLS)
	status := func(url, cookies string) int {
		response, err := ask(client, url, cookies)
		b.must(err)
		return response.status
	}
	stop := b.keepBusy(first, apps)

	var took []float64
	for i := range logouts {
		cookies := b.signIn(first, client)
		for _, app := range apps {
			if got := status(app, cookies); got != http.StatusOK {
				b.t.Fatalf("a live session got %d", got)
			}
		}
		// Or each logout would fall at the same point between two of a replica's polls.
		time.Sleep(time.Duration(i*7%23) * time.Millisecond)
		start := time.Now()
		if got := status(replicas[i%2].URL+"/logout", cookies); got != http.StatusSeeOther {
			b.t.Fatalf("a logout got %d", got)
		}
		for got := 0; got != http.StatusUnauthorized; {
			if got = status(apps[1-i%2], cookies); got == http.StatusOK && time.Since(start) < 10*time.Second {
				time.Sleep(time.Millisecond)
			} else if got != http.StatusUnauthorized {
				b.t.Fatalf("%v after its logout, a session got %d", time.Since(start), got)
			}
		}
		took = append(took, time.Since(start).Seconds()*1000)
	}
	b.must(stop())
	slices.Sort(took)
	p99 := took[len(took)*99/100]
	b.report.targets = append(b.report.targets, target{"from logout to refusal at the other agent, p99", "%.0f ms", p99, 100, 50})
	b.report.notes = append(b.report.notes, fmt.Sprintf("From logout to refusal, over %d logouts: p50 %.0f ms, p99 %.0f ms, slowest %.0f ms.\n",
		logouts, median(took), p99, slices.Max(took)))
}

// signIn returns the cookies of a new session, by the client's certificate.
func (b *bench) signIn(site *lab.Site, client *http.Client) (cookies string) {
	response, err := ask(client, site.URL+"/login/x509", "")
	b.must(err)
	response, err = ask(client, response.location, "")
	b.must(err)
	for _, c := range response.cookies {
		if c.Name == "ipasso_data" || c.Name == "ipasso_refresh" {
			cookies += c.Name + "=" + c.Value + "; "
		}
	}
	return cookies
}

// keepBusy loads the apps until stop, which fails if any request did.
func (b *bench) keepBusy(site *lab.Site, apps []string) (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	b.t.Cleanup(cancel)
	var users errgroup.Group
	for i := range busyUsers {
		client := site.Client(b.t, site.UserCA.Client(b.t, fmt.Sprint("user", i)).TLS)
		cookies := b.signIn(site, client)
		for _, app := range apps {
			users.Go(func() error {
				for tick := time.Tick(10 * time.Millisecond); ctx.Err() == nil; <-tick {
					if response, err := ask(client, app, cookies); err != nil {
						return err
					} else if response.status != http.StatusOK {
						return fmt.Errorf("a bystander got %d", response.status)
					}
				}
				return nil
			})
		}
	}
	return func() error { cancel(); return users.Wait() }
}

// reply is a response whose body has been read.
type reply struct {
	status   int
	location string
	cookies  []*http.Cookie
}

func ask(client *http.Client, url, cookies string) (reply, error) {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return reply{}, err
	}
	if request.URL.Path == filePath {
		request.Host = lab.AppHost
	}
	request.Header.Set("Cookie", cookies)
	response, err := client.Do(request)
	if err != nil {
		return reply{}, err
	}
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	return reply{response.StatusCode, response.Header.Get("Location"), response.Cookies()}, err
}
