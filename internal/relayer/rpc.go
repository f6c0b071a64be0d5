package relayer

import (
	"context"

	"github.com/go-json-experiment/json/jsontext"
)

type rpcRequest struct {
	ID     jsontext.Value `json:"id"`
	Method string         `json:"method"`
}

// rpc answers the one method of NEAR's JSON-RPC that wallets need for evidence.
func (r *Relayer) rpc(ctx context.Context, _ exchange, request *rpcRequest) (object, error) {
	response := object{"jsonrpc": "2.0", "id": request.ID}
	if request.Method != "block" {
		response["error"] = object{"code": -32601, "message": "Method not found: a relayer answers only block"}
		return response, nil
	}
	block, err := r.verifier.Block(ctx)
	response["result"] = block
	return response, err
}
