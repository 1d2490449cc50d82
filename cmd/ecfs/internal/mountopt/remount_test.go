package mountopt

import "testing"

func TestRemountKeepsWhatItDoesNotName(t *testing.T) {
	for _, c := range []struct {
		shown, list string
		want        Options
	}{
		{"rw,nosuid,nodev,relatime,rw,user_id=0", "remount,ro", Options{ReadOnly: true}},
		{"rw,noatime,ro,sync", " Remount ,nodev", Options{ReadOnly: true, Suid: true, Sync: true, Atime: Noatime}},
		{"ro,nosuid,nodev", "rw,remount,user_id=0,group_id=0,max_read=1048576,seclabel", Options{Atime: Strictatime}},
		{"rw,nosuid,nodev,relatime", "nosuid,nodev,remount,user_id=0,allow_suid", Options{Suid: true}},
		{"rw,relatime", "nosuid,remount,allow_suid,allow_dev", Options{Dev: true}},
	} {
		got, err := ParseRemount([]string{c.list}, false, OfMount(c.shown))
		if err != nil || got != c.want || !IsRemount([]string{c.list}) {
			t.Errorf("%s on %s gives %+v, %v", c.list, c.shown, got, err)
		}
	}
}

func TestAllowSuidYieldsToNosuid(t *testing.T) {
	for list, want := range map[string][2]bool{
		"defaults": {}, "allow_suid": {true, false}, "Allow-Dev": {false, true},
		"nosuid,allow_suid,allow_dev": {false, true}, "allow_suid,allow_dev,nodev": {true, false},
	} {
		if o, err := Parse([]string{list}, false); err != nil || [2]bool{o.Suid, o.Dev} != want {
			t.Errorf("%s gives %+v, %v", list, o, err)
		}
	}
}
