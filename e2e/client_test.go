package e2e

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"github.com/ipasso/ipasso/internal/lab"
)

// Names are spelled out here, not imported, so that a misspelling in the product fails.
const (
	dataCookie    = "ipasso_data"
	refreshCookie = "ipasso_refresh"
)

// cookies are the two that every host in the domain receives.
type cookies struct{ data, refresh string }

func domainCookies(t *testing.T, from []*http.Cookie) cookies {
	t.Helper()
	c := cookies{data: cookieValue(from, dataCookie), refresh: cookieValue(from, refreshCookie)}
	if c.data == "" || c.refresh == "" {
		t.Fatalf("a cookie is missing from %v", from)
	}
	return c
}

func cookieValue(from []*http.Cookie, name string) string {
	value := ""
	for _, c := range from {
		if c.Name == name {
			value = c.Value
		}
	}
	return value
}

func (c cookies) both() string { return c.dataOnly() + "; " + c.refreshOnly() }

func (c cookies) dataOnly() string { return dataCookie + "=" + c.data }

// refreshOnly is what a browser sends once its user data has expired.
func (c cookies) refreshOnly() string { return refreshCookie + "=" + c.refresh }

// signIn opens a session by certificate, which costs no password hash.
func signIn(t *testing.T, site *lab.Site, username string) cookies {
	t.Helper()
	client := site.Client(t, site.UserCA.Client(t, username).TLS)
	client.CheckRedirect = nil
	return domainCookies(t, get(t, client, site.URL+"/login/x509").want(t, http.StatusOK).cookies())
}

func postPassword(t *testing.T, client *http.Client, site *lab.Site, username, password string) answer {
	t.Helper()
	form := url.Values{"username": {username}, "password": {password}}
	return send(t, client, request(t, http.MethodPost, site.URL+"/login", form.Encode(),
		"Content-Type: application/x-www-form-urlencoded"))
}

func withJar(t *testing.T, client *http.Client) *http.Client {
	t.Helper()
	jar, err := cookiejar.New(nil)
	if err != nil {
		t.Fatal(err)
	}
	client.Jar = jar
	return client
}

// request takes headers as "Name: value", and sends the names as they are spelled.
func request(t *testing.T, method, address, body string, headers ...string) *http.Request {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), method, address, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if name == "Host" {
			r.Host = value
		} else {
			r.Header[name] = append(r.Header[name], value)
		}
	}
	return r
}

// navigation marks a request as a person opening a page.
const navigation = "Sec-Fetch-Mode: navigate"

func get(t *testing.T, client *http.Client, address string, headers ...string) answer {
	t.Helper()
	return send(t, client, request(t, http.MethodGet, address, "", headers...))
}

func send(t *testing.T, client *http.Client, r *http.Request) answer {
	t.Helper()
	a, err := try(client, r)
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func try(client *http.Client, r *http.Request) (answer, error) {
	response, err := client.Do(r)
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return answer{r.URL.String(), response.StatusCode, response.Header, string(body)}, err
}

type answer struct {
	address string
	status  int
	header  http.Header
	body    string
}

func (a answer) want(t *testing.T, status int) answer {
	t.Helper()
	if a.status != status {
		t.Fatalf("%s: status %d, want %d\n%v\n%.2000s", a.address, a.status, status, a.header, a.body)
	}
	return a
}

func (a answer) cookies() []*http.Cookie { return (&http.Response{Header: a.header}).Cookies() }

func (a answer) seen(t *testing.T) lab.Seen {
	t.Helper()
	return decode[lab.Seen](t, a.body)
}

// status is the JSON of the login server's status routes.
type status struct {
	State string `json:"state"`
	User  struct {
		Username string `json:"username"`
	} `json:"user"`
}

func decode[T any](t *testing.T, text string) T {
	t.Helper()
	var value T
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in:\n%.2000s", err, text)
	}
	return value
}

// wantJoe checks all that a backend is told about joe, and that it has no refresh cookie.
func wantJoe(t *testing.T, seen lab.Seen) {
	t.Helper()
	for name, want := range map[string]string{"User": "joe", "Name": joe.Name, "Email": joe.Email, "Groups": joesGroups} {
		if got := seen.Headers["Remote-"+name]; len(got) != 1 || got[0] != want {
			t.Errorf("header Remote-%s is %q, want %q", name, got, want)
		}
		variable := "REMOTE_" + strings.ToUpper(name)
		if got := seen.Variables[variable]; seen.Variables != nil && got != want {
			t.Errorf("PHP's %s is %q, want %q", variable, got, want)
		}
	}
	for name, want := range map[string]string{"User": "joe", "Email": joe.Email, "Groups": joesGroups} {
		if got := seen.Headers["X-Auth-Request-"+name]; len(got) != 1 || got[0] != want {
			t.Errorf("header X-Auth-Request-%s is %q, want %q", name, got, want)
		}
	}
	if seen.Headers.Get("Remote-Subject") == "" {
		t.Error("there is no Remote-Subject")
	}
	if !strings.Contains(seen.Headers.Get("Cookie"), dataCookie+"=") {
		t.Errorf("there is no user data in Cookie: %q", seen.Headers.Get("Cookie"))
	}
	wantNowhere(t, seen, refreshCookie)
}

func wantNowhere(t *testing.T, seen lab.Seen, text string) {
	t.Helper()
	for name, values := range seen.Headers {
		if strings.Contains(strings.Join(values, "\n"), text) {
			t.Errorf("the backend saw %q in header %s", text, name)
		}
	}
	for name, value := range seen.Variables {
		if strings.Contains(value, text) {
			t.Errorf("PHP saw %q in %s", text, name)
		}
	}
}
