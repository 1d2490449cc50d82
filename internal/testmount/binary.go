package testmount

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

var built = sync.OnceValues(build)

// Binary returns the path of the ecfs program: $ECFS if that is set, or else a build of this module.
func Binary(tb testing.TB) string {
	tb.Helper()
	if given := os.Getenv("ECFS"); given != "" {
		return given
	}
	path, err := built()
	if err != nil {
		tb.Fatal(err)
	}
	return path
}

// build keeps the program in the user's cache, so that test packages share one link step.
func build() (string, error) {
	output, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("finding the module: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(output)))
	if err := filepath.WalkDir(root, noteSource); err != nil {
		return "", err
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	dir := filepath.Join(cache, "ecfs-test", fmt.Sprintf("%.8x", sha256.Sum256([]byte(root))))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return "", err
	}
	path := filepath.Join(dir, "ecfs")
	compile := exec.Command("go", "build", "-buildvcs=false", "-o", path, "./cmd/ecfs")
	compile.Dir = root
	if output, err := compile.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building ecfs: %w\n%s", err, output)
	}
	return path, nil
}

// noteSource looks at each source file, so that go test does not reuse a result after one has changed.
func noteSource(path string, entry fs.DirEntry, err error) error {
	switch {
	case err != nil:
		return err
	case entry.Name() == ".git" && entry.IsDir():
		return filepath.SkipDir
	case strings.HasSuffix(path, ".go"):
		_, err = os.Stat(path)
	}
	return err
}
