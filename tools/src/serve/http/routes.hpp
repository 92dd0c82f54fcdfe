#pragma once

#include "serve/core/inference_service.hpp"
#include "serve/http/http_server.hpp"

namespace r2b2 {

/// The service's HTTP routes. They refer to it, so it must outlive them.
HttpHandlers http_routes(InferenceService& service, bool with_metrics = true);
/// Metrics, health and locks, for a port that clients can't reach. Only lifting needs the token.
HttpHandlers operators_routes(InferenceService& service);
/// Until there is a service: the server is live, and all else gets 503.
HttpHandlers starting_routes();

}  // namespace r2b2
