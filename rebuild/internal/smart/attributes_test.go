package smart

import (
	"fmt"
	"testing"
)

func TestAttributesAreTrustedByNumberAndName(t *testing.T) {
	for _, c := range []struct {
		id   int
		name string
		want Level
	}{
		{197, "Current_Pending_Sector", High},
		{197, "Current_Pending_ECC_Cnt", VeryLow},
		{197, "Total_Pending_Sectors", Low},
		{198, "Offline_Uncorrectable", High},
		{198, "Host_Reads_GiB", VeryLow},
		{198, "Read_Sectors_Tot_Ct", VeryLow},
		{5, "Reallocate_NAND_Blk_Cnt", High},
		{5, "Retried_Blk_Ct", VeryLow},
		{187, "Reported_Uncorrect", Low},
		{187, "Unknown_JMF_Attribute", VeryLow},
		{9, "Current_Pending_Sector", VeryLow},
	} {
		table := fmt.Sprintf(`,"ata_smart_attributes":{"table":[{"id":%d,"name":%q,"raw":{"value":900,"string":"900"}}]}`, c.id, c.name)
		if v, err := Parse(document(0, table)); err != nil || v.Level != c.want {
			t.Errorf("%+v: %+v, %v", c, v, err)
		}
	}
}
