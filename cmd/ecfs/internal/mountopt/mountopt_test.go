package mountopt

import (
	"strings"
	"testing"
	"time"
)

func TestParse(t *testing.T) {
	got, err := Parse([]string{
		`defaults,nofail,_netdev,x-systemd.requires=a.service, RO ,noatime,suid,dev,,Memory=1g`,
		`rw,nosuid,allow-other,index="/var/a,b",metrics=[::1]:9733,on_event=/bin/Tell Me,grace=off,wait=1 min`,
	}, false)
	want := Options{
		AllowOther: true, Dev: true, Atime: Noatime, Memory: 1 << 30, Index: "/var/a,b", Metrics: "[::1]:9733",
		OnEvent: "/bin/Tell Me", Grace: -time.Second, Wait: time.Minute,
	}
	if err != nil || got != want {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestParseNamesTheMistake(t *testing.T) {
	for list, cause := range map[string]string{
		"r0": `"r0": not known`, "ro=1": "takes no value", "index": "needs a value", "memory=1K": "from 64 MiB",
		"memory=lots": "not a size", "metrics=9733": "HOST:PORT", "metrics=:70000": "HOST:PORT", "silence=0": "at least",
		`index="a`: "unclosed quote", "user_id=0": "not known", strings.Repeat("ro,", 2000): "longer than",
	} {
		if _, err := Parse([]string{list}, false); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.20s: got %v; want %q", list, err, cause)
		}
	}
}

func TestSloppyIgnoresOnlyUnknownOptions(t *testing.T) {
	if o, err := Parse([]string{"barrier=1,ro"}, true); err != nil || !o.ReadOnly {
		t.Errorf("got %+v, %v", o, err)
	}
	if _, err := Parse([]string{"memory=lots"}, true); err == nil {
		t.Error("a bad value was accepted")
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"", "ro,allow_other", `index="a,b",memory=1.5G`, "metrics=[::1]:1,grace=2d,wait=0", `"`, "=,="} {
		f.Add(seed, false)
	}
	f.Fuzz(func(t *testing.T, list string, sloppy bool) {
		o, err := Parse([]string{list}, sloppy)
		if err == nil && (o.Memory < memoryMin || o.Memory > memoryMax || o.Wait < 0 || o.Silence < 0) {
			t.Errorf("%q gives %+v", list, o)
		}
	})
}
