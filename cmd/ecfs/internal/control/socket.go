package control

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// Sockets are in the abstract namespace: they need no writable directory, and
// vanish with their daemon. Any user can take any name there, so a daemon whose
// name is taken adds a random suffix, and a client checks whose socket it has reached.

// Address names the socket of the mount with this source and device number.
func Address(source string, device uint64) string {
	return fmt.Sprintf("@%s/%d:%d", source, unix.Major(device), unix.Minor(device))
}

func listen(address string) (*net.UnixListener, error) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: address})
	if errors.Is(err, unix.EADDRINUSE) {
		return net.ListenUnix("unix", &net.UnixAddr{Name: address + "/" + rand.Text()})
	}
	return listener, err
}

// ErrNoDaemon means that no daemon listens for a mount.
var ErrNoDaemon = errors.New("its daemon is not running")

func dial(ctx context.Context, address string, owner uint32) (*net.UnixConn, error) {
	conn, err := dialOwned(ctx, address, owner)
	if err == nil {
		return conn, nil
	}
	for _, other := range namesUnder(address) {
		if conn, err := dialOwned(ctx, other, owner); err == nil {
			return conn, nil
		}
	}
	return nil, err
}

func dialOwned(ctx context.Context, address string, owner uint32) (*net.UnixConn, error) {
	dialed, err := new(net.Dialer).DialUnix(ctx, "unix", nil, &net.UnixAddr{Name: address})
	if errors.Is(err, unix.ECONNREFUSED) {
		return nil, ErrNoDaemon
	} else if err != nil {
		return nil, err
	}
	peer, err := peerOf(dialed)
	if err == nil && peer.Uid != 0 && peer.Uid != owner {
		err = fmt.Errorf("%w, and user %d holds its socket", ErrNoDaemon, peer.Uid)
	}
	if err != nil {
		_ = dialed.Close()
		return nil, err
	}
	return dialed, nil
}

// Listening reports whether some process holds a socket for a mount with this source.
func Listening(source string) bool {
	return len(namesUnder("@"+source)) > 0
}

// Find returns whoever listens for a mount with this source, and its process ID: 0 if that is in
// another namespace, and -1 if there is none. It may be any user, so trust it with nothing.
func Find(ctx context.Context, source string) (_ Client, pid int) {
	for _, address := range namesUnder("@" + source) {
		conn, err := new(net.Dialer).DialUnix(ctx, "unix", nil, &net.UnixAddr{Name: address})
		if err != nil {
			continue
		}
		peer, err := peerOf(conn)
		if _ = conn.Close(); err == nil {
			return Client{Address: address, Owner: peer.Uid}, int(peer.Pid)
		}
	}
	return Client{}, -1
}

func namesUnder(prefix string) (names []string) {
	sockets, _ := os.ReadFile("/proc/net/unix")
	for field := range strings.FieldsSeq(string(sockets)) {
		if strings.HasPrefix(field, prefix+"/") {
			names = append(names, field)
		}
	}
	return names
}

func peerOf(conn *net.UnixConn) (*unix.Ucred, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	var peer *unix.Ucred
	controlErr := raw.Control(func(fd uintptr) {
		peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	})
	return peer, errors.Join(controlErr, err)
}
