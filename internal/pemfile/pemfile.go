// Package pemfile reads certificates, CRLs and keys as PEM or DER, alone or in
// bundles, with any text around them.
package pemfile

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/ipasso/ipasso/internal/textfile"
)

// Certificates returns every certificate in the file, and at least one.
func Certificates(path string) ([]*x509.Certificate, error) {
	return parseAll(path, "CERTIFICATE", "certificate", x509.ParseCertificate)
}

// CRLs returns every revocation list in the file, and at least one.
func CRLs(path string) ([]*x509.RevocationList, error) {
	return parseAll(path, "X509 CRL", "CRL", x509.ParseRevocationList)
}

// Pool returns the file's certificates as trust anchors.
func Pool(path string) (*x509.CertPool, error) {
	certs, err := Certificates(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	for _, cert := range certs {
		pool.AddCert(cert)
	}
	return pool, nil
}

// KeyPair loads a certificate chain and its private key, which may share a file.
func KeyPair(certPath, keyPath string) (*tls.Certificate, error) {
	certs, err := Certificates(certPath)
	if err != nil {
		return nil, err
	}
	keys, err := blocks(keyPath, "PRIVATE KEY")
	if err != nil {
		return nil, err
	}
	if len(keys) != 1 {
		return nil, fmt.Errorf("%s holds %d private keys; it needs exactly one, as PEM or DER", keyPath, len(keys))
	}
	if keys[0].Type == "ENCRYPTED PRIVATE KEY" || keys[0].Headers["DEK-Info"] != "" {
		return nil, fmt.Errorf("%s is encrypted; remove the passphrase with `openssl pkey`", keyPath)
	}
	// Bundles come in either order; the leaf is the one that the key fits.
	for i, leaf := range certs {
		var pair tls.Certificate
		pair, err = tls.X509KeyPair(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: leaf.Raw}), pem.EncodeToMemory(keys[0]))
		if err != nil {
			continue
		}
		for j, other := range certs {
			if j != i {
				pair.Certificate = append(pair.Certificate, other.Raw)
			}
		}
		return &pair, nil
	}
	return nil, fmt.Errorf("the key in %s fits no certificate in %s: %w", keyPath, certPath, err)
}

func parseAll[T any](path, pemType, noun string, parse func([]byte) (T, error)) ([]T, error) {
	found, err := blocks(path, pemType)
	if err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("%s holds no %s; export it as PEM or DER (not PKCS#7 or PKCS#12)", path, noun)
	}
	all := make([]T, len(found))
	for i, block := range found {
		if all[i], err = parse(block.Bytes); err != nil {
			return nil, fmt.Errorf("%s: item %d is not a %s (%w); export it as PEM or DER (not PKCS#7 or PKCS#12)", path, i+1, noun, err)
		}
	}
	return all, nil
}

// blocks returns the file's PEM blocks whose type ends in pemType, or its DER
// values dressed as such blocks.
func blocks(path, pemType string) ([]*pem.Block, error) {
	raw, err := textfile.ReadBytes(path)
	if err != nil {
		return nil, err
	}
	if found := derValues(raw, pemType); found != nil {
		return found, nil
	}
	found, err := pemBlocks(raw, pemType)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return found, nil
}

func derValues(raw []byte, pemType string) []*pem.Block {
	var found []*pem.Block
	for len(raw) > 0 {
		var value asn1.RawValue
		rest, err := asn1.Unmarshal(raw, &value)
		if err != nil || value.Class != asn1.ClassUniversal || value.Tag != asn1.TagSequence {
			return nil
		}
		found = append(found, &pem.Block{Type: pemType, Bytes: value.FullBytes})
		raw = rest
	}
	return found
}

func pemBlocks(raw []byte, pemType string) ([]*pem.Block, error) {
	text, err := textfile.Unify(raw)
	if err != nil {
		return nil, err
	}
	// encoding/pem wants markers at the start of a line. Pasted text is indented,
	// and files joined without a final newline share one.
	lines := strings.Split(strings.ReplaceAll(text, "-----BEGIN ", "\n-----BEGIN "), "\n")
	for i, line := range lines {
		lines[i] = strings.TrimSpace(strings.TrimSuffix(line, "\ufeff"))
	}
	rest := []byte(strings.Join(lines, "\n"))
	var found []*pem.Block
	decoded := 0
	for {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			break
		}
		decoded++
		if strings.HasSuffix(block.Type, pemType) {
			found = append(found, block)
		}
	}
	// encoding/pem skips a damaged block, which could hide a CRL.
	if decoded != strings.Count(text, "-----BEGIN ") || decoded != strings.Count(text, "-----END ") {
		return nil, errors.New("a PEM block is damaged or cut short; export the file again")
	}
	return found, nil
}
