package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/blockstep/blockstep/client"
)

// A connection is the flags that say how to reach a server.
type connection struct {
	flags                    *pflag.FlagSet
	server, token, tokenFile string
	ca, certificate, key     string
	useTLS, plaintextToken   bool
}

var credentialFlags = []string{
	"token", "token-file", "tls", "tls-ca", "tls-client-cert", "tls-client-key", "plaintext-token",
}

// bindConnection defines the flags. With no default server, a command runs its own cluster.
func bindConnection(flags *pflag.FlagSet, defaultServer string) *connection {
	c := &connection{flags: flags}
	usage := "the server's `host:port`, or several with commas"
	if defaultServer == "" {
		usage = "run on the server at `host:port`, and not in this process"
	}
	flags.StringVar(&c.server, "server", defaultServer, usage)
	flags.StringVar(&c.token, "token", "", "the server's token")
	flags.StringVar(&c.tokenFile, "token-file", "", "a `file` that holds the token")
	flags.BoolVar(&c.useTLS, "tls", false, "connect over TLS")
	flags.StringVar(&c.ca, "tls-ca", "", "trust the authority in this PEM `file`; implies --tls")
	flags.StringVar(&c.certificate, "tls-client-cert", "", "show the certificate in this PEM `file`; implies --tls")
	flags.StringVar(&c.key, "tls-client-key", "", "the PEM `file` of that certificate's key")
	flags.BoolVar(&c.plaintextToken, "plaintext-token", false, "send the token beyond loopback without TLS")
	section(flags, "Connection flags", credentialFlags...)
	envTwins(flags, append([]string{"server"}, credentialFlags...)...)
	return c
}

func (c *connection) dial() (*client.Client, error) {
	token, err := c.readToken()
	if err != nil {
		return nil, err
	}
	options := []client.Option{client.WithToken(token)}
	if c.plaintextToken {
		options = append(options, client.WithPlaintextToken())
	}
	if c.useTLS || c.ca != "" || c.certificate != "" || c.key != "" {
		config, err := c.tlsConfig()
		if err != nil {
			return nil, err
		}
		options = append(options, client.WithTLS(config))
	}
	api, err := client.New(c.server, options...)
	if errors.Is(err, client.ErrPlaintextToken) {
		return nil, usagef("the token would travel to %s unencrypted: "+
			"add --tls, or --plaintext-token if the network encrypts it", c.server)
	}
	return api, err
}

func (c *connection) readToken() (string, error) {
	typedToken, typedFile := firstTyped(c.flags, "token") != "", firstTyped(c.flags, "token-file") != ""
	if typedToken && typedFile {
		return "", usagef("give --token or --token-file, not both")
	}
	if c.tokenFile == "" || typedToken {
		return c.token, nil
	}
	content, err := os.ReadFile(c.tokenFile)
	if err != nil {
		return "", usagef("--token-file: %v", err)
	}
	token := strings.TrimSpace(string(content))
	if token == "" {
		return "", usagef("--token-file: %s is empty", c.tokenFile)
	}
	return token, nil
}

func (c *connection) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.ca != "" {
		pem, err := os.ReadFile(c.ca)
		if err != nil {
			return nil, usagef("--tls-ca: %v", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, usagef("--tls-ca: %s holds no PEM certificate", c.ca)
		}
	}
	if c.certificate != "" || c.key != "" {
		pair, err := tls.LoadX509KeyPair(c.certificate, c.key)
		if err != nil {
			return nil, usagef("--tls-client-cert and --tls-client-key: %v", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// A serverAction is the body of a command that calls a server.
type serverAction func(out *output, api *client.Client, args []string) error

// onServer gives cmd the connection flags and --json, and has it run with a client.
func onServer(cmd *cobra.Command, run serverAction) *cobra.Command {
	out, conn := bindOutput(cmd), bindConnection(cmd.Flags(), client.DefaultAddress)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		api, err := conn.dial()
		if err != nil {
			return err
		}
		defer api.Close()
		return run(out, api, args)
	}
	return cmd
}

// serverArguments repeats the typed connection flags, apart from a token, for a command to suggest.
func serverArguments(flags *pflag.FlagSet) string {
	var text string
	for _, name := range append([]string{"server"}, credentialFlags[1:]...) {
		if firstTyped(flags, name) == "" {
			continue
		}
		if value := flags.Lookup(name).Value; value.Type() != "bool" {
			text += " --" + name + " " + shellWord(value.String())
		} else if value.String() == "true" {
			text += " --" + name
		}
	}
	return text
}
