package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
)

// impliedScheme is that of an address which names none. Plain HTTP shows the token
// to the network, so it is implied only where there is none to cross.
func (e Endpoint) impliedScheme() string {
	u, err := url.Parse("//" + e.URL)
	if err != nil || e.CA != "" {
		return "https"
	}
	// A dial of no host, or of the unspecified address, goes to this machine too.
	host := u.Hostname()
	if ip := net.ParseIP(host); ip.IsLoopback() || ip.IsUnspecified() || host == "" || strings.EqualFold(host, "localhost") {
		return "http"
	}
	return "https"
}

// dial connects to the endpoint. If that came from a folder, the folder's peer must
// still have the port, or the token would go to whatever has taken it since.
func (e Endpoint) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: dialWait}).DialContext(ctx, network, address)
	if err != nil || e.origin.dir == "" {
		return conn, err
	}
	switch now, err := ReadEndpoint(e.origin.dir); {
	case errors.Is(err, ErrNoPeer):
		return nil, errors.Join(fmt.Errorf("the peer in %s has stopped", e.origin.dir), conn.Close())
	case err != nil:
		return nil, errors.Join(err, conn.Close())
	case now.origin != e.origin:
		return nil, errors.Join(fmt.Errorf("the peer in %s has restarted; read its %s again", e.origin.dir, endpointFile), conn.Close())
	}
	return conn, nil
}
