package formats_test

import (
	"testing"

	"github.com/ecfs/ecfs/internal/testmount"
)

func TestMain(m *testing.M) {
	testmount.Isolate()
	m.Run()
}
