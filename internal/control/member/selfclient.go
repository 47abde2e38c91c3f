package member

import (
	"net"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/control/security"
)

// SelfClient connects a server to its own API, so that whatever else the process
// offers follows the API's rules. tlsDir and token may be empty.
func SelfClient(address, tlsDir, token string) (*client.Client, error) {
	if host, port, err := net.SplitHostPort(address); err == nil && net.ParseIP(host).IsUnspecified() {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	var options []client.Option
	if token != "" {
		options = append(options, client.WithToken(token))
	}
	if tlsDir == "" {
		return client.New(address, append(options, client.WithPlaintextToken())...)
	}
	secure, err := security.SelfTLS(tlsDir)
	if err != nil {
		return nil, err
	}
	return client.New(address, append(options, client.WithTLS(secure))...)
}
