package pki

import (
	"crypto/rand"
	"crypto/x509"
	"math/big"
	"strings"
	"time"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

// CRLOption changes a revocation list before it is signed.
type CRLOption func(*x509.RevocationList)

// ExpiredCRL makes a list whose successor was due an hour ago.
func ExpiredCRL() CRLOption {
	return func(l *x509.RevocationList) {
		l.ThisUpdate = time.Now().Add(-2 * time.Hour)
		l.NextUpdate = time.Now().Add(-time.Hour)
	}
}

// Revoke puts a certificate on every CRL that is written from now on.
func (ca *CA) Revoke(cert *x509.Certificate) {
	ca.revoked = append(ca.revoked, x509.RevocationListEntry{SerialNumber: cert.SerialNumber, RevocationTime: time.Now()})
}

// CRL writes the CA's next revocation list, good for a week, and returns its
// path, which is the same each time.
func (ca *CA) CRL(t proc.T, options ...CRLOption) string {
	t.Helper()
	ca.crls++
	list := &x509.RevocationList{
		Number:                    big.NewInt(ca.crls),
		ThisUpdate:                time.Now().Add(-time.Minute),
		NextUpdate:                time.Now().Add(7 * 24 * time.Hour),
		RevokedCertificateEntries: ca.revoked,
	}
	for _, option := range options {
		option(list)
	}
	der, err := x509.CreateRevocationList(rand.Reader, list, ca.Cert, ca.key)
	check(t, err)
	path := strings.TrimSuffix(ca.File, ".pem") + ".crl"
	write(t, path, "X509 CRL", der)
	return path
}
