package wire

import (
	"fmt"
	"net"
	"strings"
)

// Advertised returns the address at which others reach a listener. told may be
// empty, a host, or a host and port.
func Advertised(listener net.Listener, told string) (string, error) {
	if _, _, err := net.SplitHostPort(told); err == nil {
		return told, nil
	}
	host, port, err := net.SplitHostPort(listener.Addr().String())
	switch {
	case err != nil:
		return "", err
	case told != "":
		host = strings.Trim(told, "[]")
	case net.ParseIP(host).IsUnspecified():
		host = outwardAddress()
		if host == "" {
			return "", fmt.Errorf("cannot tell how others reach %s: give --advertise", listener.Addr())
		}
	}
	return net.JoinHostPort(host, port), nil
}

func outwardAddress() string {
	addresses, _ := net.InterfaceAddrs()
	for _, address := range addresses {
		if network, ok := address.(*net.IPNet); ok && network.IP.IsGlobalUnicast() {
			return network.IP.String()
		}
	}
	return ""
}
