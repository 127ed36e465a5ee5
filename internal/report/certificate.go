package report

import (
	"crypto/x509"
	"time"
)

// renewal is how long before its end a certificate is due, unless it is short-lived.
const renewal = 14 * 24 * time.Hour

// Expiry judges a certificate's dates, and reports whether it is valid now.
func (r *Report) Expiry(subject string, cert *x509.Certificate, now time.Time) bool {
	until := cert.NotAfter.Format(time.RFC3339)
	switch left := cert.NotAfter.Sub(now); {
	case left < 0:
		r.Fail(subject, "%q expired at %s; renew it", cert.Subject, until)
		return false
	case now.Before(cert.NotBefore):
		r.Fail(subject, "%q is not valid before %s; check this machine's clock", cert.Subject, cert.NotBefore.Format(time.RFC3339))
		return false
	case left < min(renewal, cert.NotAfter.Sub(cert.NotBefore)/4):
		r.Warn(subject, "%q expires soon, at %s; renew it", cert.Subject, until)
	default:
		r.OK(subject, "%q is valid until %s", cert.Subject, until)
	}
	return true
}
