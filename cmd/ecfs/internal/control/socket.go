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
	uid, err := peerUID(dialed)
	if err == nil && uid != 0 && uid != owner {
		err = fmt.Errorf("%w, and user %d holds its socket", ErrNoDaemon, uid)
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

func namesUnder(prefix string) (names []string) {
	sockets, _ := os.ReadFile("/proc/net/unix")
	for field := range strings.FieldsSeq(string(sockets)) {
		if strings.HasPrefix(field, prefix+"/") {
			names = append(names, field)
		}
	}
	return names
}

func peerUID(conn *net.UnixConn) (uint32, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *unix.Ucred
	controlErr := raw.Control(func(fd uintptr) {
		peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	})
	if err := errors.Join(controlErr, err); err != nil {
		return 0, err
	}
	return peer.Uid, nil
}
