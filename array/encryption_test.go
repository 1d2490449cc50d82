package array

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestEncryptionIsFoundBeneathOtherDevices(t *testing.T) {
	root := t.TempDir()
	var err error
	for path, text := range map[string]string{
		"sda/size": "1", "luks/dm/uuid": "CRYPT-LUKS2-00-luks\n", "luks/part/partition": "1\n",
		"integrity/dm/uuid": "CRYPT-INTEGRITY-x\n", "volume/dm/uuid": "LVM-x\n", "mixed/dm/uuid": "LVM-y\n",
	} {
		path = filepath.Join(root, path)
		err = errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600))
	}
	for _, link := range [][2]string{{"luks", "sda"}, {"integrity", "sda"}, {"volume", "luks"}, {"mixed", "luks"}, {"mixed", "sda"}} {
		slaves := filepath.Join(root, link[0], "slaves")
		err = errors.Join(err, os.MkdirAll(slaves, 0o700), os.Symlink(filepath.Join(root, link[1]), filepath.Join(slaves, link[1])))
	}
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]bool{"luks": true, "luks/part": true, "volume": true, "sda": false, "integrity": false, "mixed": false, "none": false} {
		if got := encryptedDevice(filepath.Join(root, name)); got != want {
			t.Errorf("%s: encrypted is %v", name, got)
		}
	}
}
