package security

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/blockstep/blockstep/internal/fault"
)

// What WriteDevelopment puts in its directory.
const (
	APIDir     = "api"
	ClusterDir = "cluster"
	TokenFile  = "token"
)

// WriteDevelopment makes the API's certificate, the cluster's, and a token. Each
// certificate has its own authority, so the API's opens no internal service.
// The authorities' keys are not kept.
func WriteDevelopment(dir string, hosts []string, lifetime time.Duration) error {
	if entries, err := os.ReadDir(dir); len(entries) > 0 {
		return fault.Inputf("", "%s is not empty, and keys are never overwritten: choose another --out", dir)
	} else if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	hosts = append([]string{"localhost", "127.0.0.1", "::1"}, hosts...)
	server, client := x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth
	if err := writeChain(filepath.Join(dir, APIDir), "blockstep api", hosts, lifetime, server); err != nil {
		return err
	}
	err := writeChain(filepath.Join(dir, ClusterDir), "blockstep cluster", hosts, lifetime, server, client)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, TokenFile), []byte(rand.Text()+"\n"), 0o600)
}

func writeChain(dir, name string, hosts []string, lifetime time.Duration, uses ...x509.ExtKeyUsage) error {
	from, until := time.Now().Add(-time.Hour), time.Now().Add(lifetime) // early, for clocks that lag
	authority := &x509.Certificate{
		Subject: pkix.Name{CommonName: name + " development CA"}, NotBefore: from, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
	}
	leaf := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: from, NotAfter: until, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: uses,
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			leaf.IPAddresses = append(leaf.IPAddresses, ip)
		} else {
			leaf.DNSNames = append(leaf.DNSNames, host)
		}
	}
	authorityKey, authorityErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	leafKey, leafErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err := errors.Join(authorityErr, leafErr); err != nil {
		return err
	}
	authorityDER, authorityErr := x509.CreateCertificate(rand.Reader, authority, authority, authorityKey.Public(),
		authorityKey)
	leafDER, leafErr := x509.CreateCertificate(rand.Reader, leaf, authority, leafKey.Public(), authorityKey)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(leafKey)
	if err := errors.Join(authorityErr, leafErr, keyErr); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	write := func(file, kind string, der []byte) error {
		return os.WriteFile(filepath.Join(dir, file), pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600)
	}
	return errors.Join(write(CAFile, "CERTIFICATE", authorityDER), write(CertFile, "CERTIFICATE", leafDER),
		write(KeyFile, "PRIVATE KEY", keyDER))
}
