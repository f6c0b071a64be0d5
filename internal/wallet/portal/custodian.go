package portal

import (
	"github.com/go-json-experiment/json/jsontext"

	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
	"github.com/manyhands-mpc/manyhands/internal/wallet/backup"
	"github.com/manyhands-mpc/manyhands/internal/wallet/endpoint"
)

// forCustodian calls a backup route of the signer with the secret that came in
// r, which the portal does not keep.
func (p *Portal) forCustodian(r *endpoint.Request, route string, body []byte) (jsontext.Value, error) {
	settings, err := p.settings(r.Context(), p.config.DB)
	if err != nil {
		return nil, err
	}
	return p.callSigner(r.Context(), settings, signerCall{
		route: route, body: body,
		header: api.HeaderBackupAuth, value: r.Header.Get(api.HeaderBackupAuth),
		timeout: backupTimeout, limit: backup.MaxFile,
	})
}

func (p *Portal) backupSigner(r *endpoint.Request) (any, error) {
	file, err := p.forCustodian(r, api.BackupExport, nil)
	return endpoint.Bare{Value: file}, err
}

func (p *Portal) restoreSigner(r *endpoint.Request) (any, error) {
	clean, err := backup.Clean(r.URL.Query().Get("mode"))
	if err != nil {
		return nil, err
	}
	file, err := r.Bytes(backup.MaxFile)
	if err != nil {
		return nil, err
	}
	// The portal's own backup must not reach the signer's machine by mistake.
	if _, err := backup.Parse(file, backup.Signer); err != nil {
		return nil, err
	}
	route := api.BackupRestore
	if clean {
		route += "?mode=clean"
	}
	answer, err := p.forCustodian(r, route, file)
	if err != nil {
		return nil, err
	}
	var report backup.Report
	return endpoint.Bare{Value: &report}, api.Unwrap(answer, &report)
}
