package smart

import (
	"strconv"
	"strings"
)

type attribute struct {
	ID   int    `json:"id"`
	Name string `json:"name"`
	Raw  struct {
		Value  uint64 `json:"value"`
		String string `json:"string"`
	} `json:"raw"`
}

// count prefers the printed form, as vendors pack other counters into the
// high bytes of the raw value.
func (a attribute) count() uint64 {
	first, _, _ := strings.Cut(a.Raw.String, " ")
	first, _, _ = strings.Cut(first, "/")
	if n, err := strconv.ParseUint(first, 10, 64); err == nil {
		return n
	}
	return a.Raw.Value
}

// A meaning is what an ATA attribute counts.
type meaning uint8

const (
	irrelevant meaning = iota
	remappedSectors
	pastErrors        // never falls, even once the sectors are rewritten
	unreadableSectors // at present
)

// meanings go by number and then by the name in smartctl's drive database,
// since makers reuse the numbers: 197 counts corrected errors on a Crucial
// MX500, and 198 counts all that was read on OCZ drives. An attribute that is
// given no name has its usual meaning.
var meanings = map[int]map[string]meaning{
	5: {
		"": remappedSectors, "Reallocated_Sector_Ct": remappedSectors, "Reallocated_Block_Count": remappedSectors,
		"Reallocate_NAND_Blk_Cnt": remappedSectors, "Realloc_Flash_Blocks_Ct": remappedSectors,
		"Retired_Block_Count": remappedSectors, "Runtime_Bad_Block": remappedSectors, "Later_Bad_Block": remappedSectors,
		"New_Bad_Blk_Count": remappedSectors, "New_Bad_Block_Count": remappedSectors,
	},
	187: {
		"": pastErrors, "Reported_Uncorrect": pastErrors, "Reported_Uncorr_Errors": pastErrors, "Reported_UE_Counts": pastErrors,
		"Uncorrectable_Error_Cnt": pastErrors, "Uncorrectable_ECC_Ct": pastErrors,
		"Total_Unc_NAND_Reads": pastErrors, "Read_Fail_Count": pastErrors,
	},
	197: {
		"": unreadableSectors, "Current_Pending_Sector": unreadableSectors, "Pending_Sector_Count": unreadableSectors,
		"Total_Pending_Sectors": pastErrors, "Total_Unc_Read_Failures": pastErrors, "Read_Failure_Blk_Ct": pastErrors,
	},
	198: {
		"": unreadableSectors, "Offline_Uncorrectable": unreadableSectors, "Uncorrectable_Sector_Ct": unreadableSectors,
		"Offline_UErr_Media_Scan": unreadableSectors, "Total_Offl_Uncorrectabl": pastErrors, "Uncor_Read_Error_Ct": pastErrors,
	},
}

func (a attribute) meaning() meaning { return meanings[a.ID][a.Name] }
