"""The daemons that share this database."""

from api.routing import Call, route
from daemon.model.common import Page, PageQuery, page_of
from daemon.model.tenants import NodeView
from daemon.store import leases

_SORT_FIELDS = {"created_at": "created_at", "updated_at": "updated_at", "status": "is_alive"}


@route("GET", "/v1/nodes", scope="admin")
async def list_nodes(call: Call, query: PageQuery) -> Page[NodeView]:
    """List the daemons, and the tenants that each holds."""
    async with call.read() as tx:
        nodes = await leases.nodes(tx.connection)
    nodes.sort(
        key=lambda node: getattr(node, _SORT_FIELDS[query.sort_by]), reverse=query.sort_order == "desc"
    )
    return page_of(nodes[(query.page - 1) * query.size :][: query.size], len(nodes), query)
