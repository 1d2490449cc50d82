package sim

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testenv"
)

// The simulator is worth only as much as it can catch, so it is run on builds of
// ecfs with a safeguard taken out.
func TestSabotageIsCaught(t *testing.T) {
	testenv.NeedPrograms(t, "go")
	for _, c := range []struct{ name, file, safeguard, instead string }{
		{"no flush before a commit", "stripe/commit.go", "c.array.FlushWritten()", ""},
		{"no checksum check", "stripe/internal/segment/sums.go", "wrong = append(wrong, at)", "_ = at"},
	} {
		t.Run(c.name, func(t *testing.T) {
			original, err := filepath.Abs(filepath.Join("..", "..", c.file))
			if err != nil {
				t.Fatal(err)
			}
			source, err := os.ReadFile(original)
			if err != nil || strings.Count(string(source), c.safeguard) != 1 {
				t.Fatalf("%s does not have %q once: %v", c.file, c.safeguard, err)
			}
			sabotaged, overlay := filepath.Join(t.TempDir(), "sabotaged.go"), filepath.Join(t.TempDir(), "overlay.json")
			replacements, err := json.Marshal(map[string]map[string]string{"Replace": {original: sabotaged}})
			if err != nil {
				t.Fatal(err)
			}
			for path, content := range map[string]string{
				sabotaged: strings.Replace(string(source), c.safeguard, c.instead, 1), overlay: string(replacements),
			} {
				if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			output, err := exec.Command("go", "test", "-vet=off", "-overlay", overlay, "-run", "Promises", ".", "-story=0").CombinedOutput()
			_, verdict, caught := strings.Cut(string(output), "promise broken")
			if err == nil || !caught {
				t.Fatalf("the simulator did not notice:\n%s", output)
			}
			t.Log("caught", strings.SplitN(verdict, "\n", 2)[0])
		})
	}
}
