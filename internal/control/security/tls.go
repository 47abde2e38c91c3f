// Package security holds the rules for who may connect: TLS that follows its
// files, the API's token, and the guard on listening beyond loopback.
package security

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
)

// The files of a certificate directory, named as in a Kubernetes TLS secret.
const (
	CertFile = "tls.crt"
	KeyFile  = "tls.key"
	CAFile   = "ca.crt"
)

// ServerTLS serves the certificate in dir to any client. It returns nil for no dir.
func ServerTLS(dir string) (*tls.Config, error) {
	if dir == "" {
		return nil, nil
	}
	k := &keyring{dir: dir, files: []string{CertFile, KeyFile}}
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return k.current().certificate, nil },
	}, k.reload()
}

// MutualTLS serves both ends of a link inside the cluster. Each shows the
// certificate in dir, and accepts any that the authority in dir has signed:
// members come and go under addresses that no certificate could list. It
// returns nil for no dir.
func MutualTLS(dir string) (*tls.Config, error) {
	if dir == "" {
		return nil, nil
	}
	k := &keyring{dir: dir, files: []string{CertFile, KeyFile, CAFile}}
	return &tls.Config{
		MinVersion:     tls.VersionTLS13,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return k.current().certificate, nil },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return k.current().certificate, nil
		},
		ClientAuth: tls.RequireAnyClientCert,
		// The built-in check cannot follow a changing authority; VerifyConnection replaces it.
		InsecureSkipVerify: true,
		VerifyConnection:   k.verify,
	}, k.reload()
}

// A keyring reads its files at every handshake, so a renewal needs no restart.
type keyring struct {
	dir   string
	files []string

	mu       sync.Mutex
	contents [][]byte
	keys     keys
}

type keys struct {
	certificate *tls.Certificate
	authorities *x509.CertPool
}

// current keeps the last good keys while a renewal is half written.
func (k *keyring) current() keys {
	_ = k.reload()
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.keys
}

func (k *keyring) reload() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	var contents [][]byte
	for _, name := range k.files {
		data, err := os.ReadFile(filepath.Join(k.dir, name))
		if err != nil {
			return fmt.Errorf("%w; `blockstep certs` makes such a directory", err)
		}
		contents = append(contents, data)
	}
	if slices.EqualFunc(contents, k.contents, bytes.Equal) {
		return nil
	}
	certificate, err := tls.X509KeyPair(contents[0], contents[1])
	if err != nil {
		return fmt.Errorf("the certificate in %s: %w", k.dir, err)
	}
	authorities := x509.NewCertPool()
	if len(contents) > 2 && !authorities.AppendCertsFromPEM(contents[2]) {
		return fmt.Errorf("%s holds no PEM certificate", filepath.Join(k.dir, CAFile))
	}
	k.contents, k.keys = contents, keys{&certificate, authorities}
	return nil
}

func (k *keyring) verify(state tls.ConnectionState) error {
	if len(state.PeerCertificates) == 0 {
		return errors.New("the peer showed no certificate")
	}
	options := x509.VerifyOptions{
		Roots: k.current().authorities, Intermediates: x509.NewCertPool(),
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, certificate := range state.PeerCertificates[1:] {
		options.Intermediates.AddCert(certificate)
	}
	_, err := state.PeerCertificates[0].Verify(options)
	return err
}

// SelfTLS is for a server's calls to itself: it accepts only the certificate in
// dir, whatever names that has.
func SelfTLS(dir string) (*tls.Config, error) {
	k := &keyring{dir: dir, files: []string{CertFile, KeyFile}}
	return &tls.Config{
		MinVersion:         tls.VersionTLS13,
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if !bytes.Equal(state.PeerCertificates[0].Raw, k.current().certificate.Certificate[0]) {
				return errors.New("the server's certificate is not this process's own")
			}
			return nil
		},
	}, k.reload()
}
