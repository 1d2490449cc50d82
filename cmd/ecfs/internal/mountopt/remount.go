package mountopt

import (
	"maps"
	"slices"
	"strconv"
	"strings"
)

// IsRemount reports whether option lists ask to change a mount rather than make one.
func IsRemount(lists []string) bool { return names(lists)["remount"] }

// names returns the options that the lists give, but for those of a malformed list.
func names(lists []string) map[string]bool {
	given := map[string]bool{}
	for _, list := range lists {
		options, _ := split(list)
		for _, option := range options {
			name, _, _ := strings.Cut(option, "=")
			given[canonical(name)] = true
		}
	}
	return given
}

// OfMount returns the flags that a mount has, from its options in the kernel's table.
func OfMount(shown string) Options {
	o := Options{Suid: true, Dev: true, Atime: Strictatime} // The table has no word for these.
	for word := range strings.SplitSeq(shown, ",") {
		if word != "rw" { // Either the mount or its filesystem may be read-only.
			o.setFlag(word)
		}
	}
	return o
}

// ParseRemount is Parse for a remount: what the lists leave out stays as in present.
func ParseRemount(lists []string, sloppy bool, present Options) (Options, error) {
	return present.parse(lists, sloppy)
}

// Fixed returns the options that are set and that no remount can change, with their values.
func (o Options) Fixed() map[string]string {
	unset := Options{}.fixed()
	fixed := o.fixed()
	maps.DeleteFunc(fixed, func(name, value string) bool { return value == unset[name] })
	return fixed
}

func (o Options) fixed() map[string]string {
	return map[string]string{
		"allow_other": strconv.FormatBool(o.AllowOther), "sync": strconv.FormatBool(o.Sync), "dirsync": strconv.FormatBool(o.DirSync),
		"index": o.Index, "log": o.Log, "on_event": o.OnEvent, "metrics": o.Metrics, "memory": strconv.FormatInt(o.Memory, 10),
		"grace": o.Grace.String(), "silence": o.Silence.String(), "outage": o.Outage.String(),
	}
}

// fromMountTable recognises what mount(8) copies from the kernel's table and from utab into a remount.
func fromMountTable(name string) bool {
	return slices.Contains([]string{
		"user_id", "group_id", "max_read", "idmapped", "helper", "uhelper",
		"seclabel", "context", "fscontext", "defcontext", "rootcontext",
	}, name)
}
