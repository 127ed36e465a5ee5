package conf

import "testing"

func TestCredentialsInsideAndOutsideTheUnit(t *testing.T) {
	c := &Checker{dir: "/config"}
	for folder, want := range map[string]string{"/unit": "/unit/test.secret", "": "/config/test.secret"} {
		t.Setenv("CREDENTIALS_DIRECTORY", folder)
		if got := c.Path("$CREDENTIALS_DIRECTORY/test.secret"); got != want {
			t.Errorf("with %q: got %s, want %s", folder, got, want)
		}
	}
}
