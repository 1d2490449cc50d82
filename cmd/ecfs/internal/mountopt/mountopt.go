// Package mountopt parses the comma-separated options of a mount.
package mountopt

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
)

// Defaults and limits of the options.
const (
	DefaultMemory = 512 << 20
	DefaultWait   = 10 * time.Second
	memoryMin     = 64 << 20
	memoryMax     = 1 << 40
	// The kernel's own limit on a mount's options is one page.
	lengthMax = 4096
)

// Atime says when a read updates a file's access time.
type Atime int

// The modes of Atime, as mount(8) describes them.
const (
	Relatime Atime = iota
	Noatime
	Strictatime
)

// Options are what a mount was asked for.
type Options struct {
	ReadOnly, AllowOther, Degraded bool
	Suid, Dev, NoExec, NoSymFollow bool
	Sync, DirSync, NoDirAtime      bool
	Atime                          Atime

	Index   string
	Log     string
	Memory  int64
	Metrics string
	OnEvent string
	Grace   time.Duration // 0: the array's setting; negative: never rebuild unasked
	Silence time.Duration // 0: the default
	Outage  time.Duration // 0: the default; negative: none
	Wait    time.Duration
}

// Parse reads option lists; a later option overrides an earlier one. A value may
// hold commas inside double quotes. With sloppy, unknown options are ignored.
func Parse(lists []string, sloppy bool) (Options, error) {
	return Options{Memory: DefaultMemory, Wait: DefaultWait}.parse(lists, sloppy)
}

func (o Options) parse(lists []string, sloppy bool) (Options, error) {
	given := names(lists)
	for _, list := range lists {
		options, err := split(list)
		if err != nil {
			return o, err
		}
		for _, option := range options {
			if err := o.apply(option, given); err != nil && (!sloppy || !errors.Is(err, errUnknown)) {
				return o, fmt.Errorf("mount option %q: %w", option, err)
			}
		}
	}
	return o, nil
}

func split(list string) ([]string, error) {
	if len(list) > lengthMax {
		return nil, fmt.Errorf("the mount options are longer than %d bytes", lengthMax)
	}
	quoted := false
	var options []string
	start := 0
	for i, c := range []byte(list + ",") {
		switch {
		case c == '"':
			quoted = !quoted
		case c == ',' && !quoted:
			if option := strings.TrimSpace(list[start:i]); option != "" {
				options = append(options, option)
			}
			start = i + 1
		}
	}
	if quoted {
		return nil, fmt.Errorf("the mount options %q have an unclosed quote", list)
	}
	return options, nil
}

var errUnknown = errors.New("not known; `ecfs mount --help` lists the options")

func canonical(name string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "-", "_")
}

// apply takes one option. given holds the names of them all.
func (o *Options) apply(option string, given map[string]bool) error {
	name, value, hasValue := strings.Cut(option, "=")
	name = canonical(name)
	value = strings.ReplaceAll(strings.TrimSpace(value), `"`, "")
	if concernsOthers(name) || name == "remount" || given["remount"] && fromMountTable(name) {
		return nil
	}
	// mount(8) drops "suid" and "dev", so each has a second spelling. It also reorders options, so
	// "nosuid" wins wherever it stands, unless it was only copied from the mount table with "user_id".
	if name == "allow_suid" || name == "allow_dev" {
		if name = strings.TrimPrefix(name, "allow_"); given["no"+name] && !given["user_id"] {
			name = "no" + name
		}
	}
	if o.setFlag(name) {
		if hasValue {
			return errors.New("takes no value")
		}
		return nil
	}
	err := o.setValue(name, value)
	if value == "" && !errors.Is(err, errUnknown) {
		return errors.New("needs a value")
	}
	return err
}

// concernsOthers recognises what fstab lines say to mount(8) and systemd, and what ecfs does anyway.
func concernsOthers(name string) bool {
	return strings.HasPrefix(name, "x_") || slices.Contains([]string{
		"defaults", "auto", "noauto", "nofail", "_netdev", "user", "nouser", "users", "owner", "group", "comment",
		"lazytime", "nolazytime", "silent", "loud", "acl", "user_xattr", "default_permissions",
	}, name)
}

func (o *Options) setFlag(name string) (known bool) {
	switch name {
	case "ro", "rw":
		o.ReadOnly = name == "ro"
	case "suid", "nosuid":
		o.Suid = name == "suid"
	case "dev", "nodev":
		o.Dev = name == "dev"
	case "exec", "noexec":
		o.NoExec = name == "noexec"
	case "symfollow", "nosymfollow":
		o.NoSymFollow = name == "nosymfollow"
	case "sync", "async":
		o.Sync = name == "sync"
	case "diratime", "nodiratime":
		o.NoDirAtime = name == "nodiratime"
	case "dirsync":
		o.DirSync = true
	case "allow_other":
		o.AllowOther = true
	case "degraded":
		o.Degraded = true
	case "atime", "relatime", "nostrictatime":
		o.Atime = Relatime
	case "noatime":
		o.Atime = Noatime
	case "strictatime", "norelatime":
		o.Atime = Strictatime
	default:
		return false
	}
	return true
}

func (o *Options) setValue(name, value string) (err error) {
	switch name {
	case "index":
		o.Index = value
	case "log":
		o.Log = value
	case "on_event":
		o.OnEvent = value
	case "metrics":
		o.Metrics, err = value, checkAddress(value)
	case "memory":
		o.Memory, err = units.ParseSize(value)
		if err == nil && (o.Memory < memoryMin || o.Memory > memoryMax) {
			err = fmt.Errorf("must be from %s to %s", units.Size(memoryMin), units.Size(int64(memoryMax)))
		}
	case "grace":
		o.Grace, err = ParseGrace(value)
	case "silence":
		o.Silence, err = units.ParseDuration(value)
		if err == nil && o.Silence < time.Second {
			err = errors.New("must be at least 1s")
		}
	case "outage":
		o.Outage, err = ParseGrace(value)
	case "wait":
		o.Wait, err = units.ParseDuration(value)
	default:
		return errUnknown
	}
	return err
}

// ParseGrace reads the time before an automatic rebuild. It is never zero, and negative for "off".
func ParseGrace(typed string) (time.Duration, error) {
	if units.IsOff(typed) {
		return -time.Second, nil
	}
	grace, err := units.ParseDuration(typed)
	return max(grace, time.Second), err
}

func checkAddress(address string) error {
	_, port, err := net.SplitHostPort(address)
	if number, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || number == 0 {
		return errors.New("is not HOST:PORT, such as 127.0.0.1:9733")
	}
	return nil
}

// KernelFlags lists the options that the kernel itself enforces.
func (o Options) KernelFlags() []string {
	choose := func(set bool, yes, no string) string {
		if set {
			return yes
		}
		return no
	}
	return slices.DeleteFunc([]string{
		choose(o.Suid, "suid", "nosuid"), choose(o.Dev, "dev", "nodev"), choose(o.NoExec, "noexec", ""),
		choose(o.Sync, "sync", ""), choose(o.DirSync, "dirsync", ""), choose(o.NoDirAtime, "nodiratime", ""),
		choose(o.Atime == Noatime, "noatime", ""), choose(o.Atime == Strictatime, "strictatime", ""),
		choose(o.NoSymFollow, "nosymfollow", ""),
	}, func(flag string) bool { return flag == "" })
}
