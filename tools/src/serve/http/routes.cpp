#include "serve/http/routes.hpp"

#include <fmt/core.h>

#include <map>

#include "data/support/text.hpp"
#include "serve/core/locks.hpp"
#include "serve/http/bodies.hpp"

namespace r2b2 {
namespace {

struct Route {
  enum class Access { kOpen, kToken };

  /// A GET is answered at once, and a POST by a worker when its body has arrived.
  bool posts;
  Access access;
  std::function<HttpResponse(const Caller&, const HttpRequest&)> answer;
};

using Routes = std::map<std::string, Route>;

template <class Respond>
Route getting(Route::Access access, Respond respond) {
  return {false, access, [respond](const Caller& caller, const HttpRequest& /*request*/) {
            return respond(caller);
          }};
}

Route ready_route(InferenceService& service, Route::Access access, const HttpResponse& ready) {
  return getting(access, [&service, ready](const Caller& /*caller*/) {
    service.require_ready();
    return ready;
  });
}

Route metrics_route(InferenceService& service, Route::Access access) {
  return getting(access, [&service](const Caller& /*caller*/) {
    return HttpResponse{200, service.metrics(), {{"Content-Type", "text/plain; version=0.0.4"}}};
  });
}

Routes health_routes(InferenceService& service) {
  const auto live = [](const Caller& /*caller*/) { return health_response("live"); };
  return {
      {"/v2/health/live", getting(Route::Access::kOpen, live)},
      {"/v2/health/ready", ready_route(service, Route::Access::kOpen, health_response("ready"))}};
}

Routes client_routes(InferenceService& service) {
  constexpr Route::Access kToken = Route::Access::kToken;
  const auto showing = [&service](auto member) {
    return getting(kToken, [&service, member](const Caller& caller) {
      return response_with((service.*member)(caller));
    });
  };
  Routes routes = health_routes(service);
  routes["/v2"] = showing(&InferenceService::server_metadata);
  routes["/v2/"] = routes["/v2"];
  routes["/v2/models/stats"] = showing(&InferenceService::statistics);
  const std::string latest = "/v2/models/" + service.model_name();
  for (const std::string& model : {latest, latest + "/versions/" + service.model_version()}) {
    routes[model] = showing(&InferenceService::model_metadata);
    routes[model + "/config"] = showing(&InferenceService::model_config);
    routes[model + "/stats"] = showing(&InferenceService::statistics);
    routes[model + "/ready"] =
        ready_route(service, kToken, model_ready_response(service.model_name()));
    routes[model + "/infer"] = {
        true, kToken, [&service](const Caller& caller, const HttpRequest& request) {
          MemoryBudget::Lease lease = service.lease_for(caller);
          lease.resize(bytes_to_read(request));
          HttpInferRequest read = read_infer_request(request);
          return response_with(service.infer(caller, std::move(read.request), lease),
                               read.encoding);
        }};
    routes[model + "/image"] = {
        true, kToken, [&service](const Caller& caller, const HttpRequest& request) {
          return response_with(service.classify_picture(caller, uploaded_file(request)));
        }};
  }
  return routes;
}

class Router {
 public:
  /// Only with `for_clients` are responses counted in the metrics, and do unknown paths need the
  /// token.
  Router(InferenceService& service, Routes routes, bool for_clients)
      : service_(service), routes_(std::move(routes)), for_clients_(for_clients) {}

  [[nodiscard]] std::optional<HttpResponse> before_body(const HttpRequest& request) const {
    try {
      const std::optional<HttpResponse> refusal = check(request);
      if (refusal) {
        return counted(*refusal);
      }
    } catch (const std::exception& error) {
      return counted(failure(error));
    }
    return routes_.at(request.path).posts ? std::nullopt : std::optional(answer(request));
  }

  [[nodiscard]] HttpResponse answer(const HttpRequest& request) const {
    try {
      return counted(routes_.at(request.path).answer(caller_of(request), request));
    } catch (const std::exception& error) {
      return counted(failure(error));
    }
  }

  [[nodiscard]] HttpResponse counted(HttpResponse response) const {
    if (for_clients_) {
      service_.count_response(response.status);
    }
    return response;
  }

 private:
  static Caller caller_of(const HttpRequest& request) {
    return {request.header("authorization"), request.address, request.header("x-forwarded-for"),
            request.header("x-request-id"), request.arrived};
  }

  /// The token comes first, so that a stranger learns no names of routes.
  [[nodiscard]] std::optional<HttpResponse> check(const HttpRequest& request) const {
    const auto found = routes_.find(request.path);
    if (found == routes_.end() && !for_clients_) {
      return error_response(404, "this port has only /metrics, /locks and /v2/health");
    }
    if (found == routes_.end() || found->second.access == Route::Access::kToken) {
      service_.authenticate(caller_of(request));
    }
    if (found == routes_.end() && request.path == "/metrics") {
      return error_response(404, "the metrics are on the port of --metrics-port");
    }
    if (found == routes_.end()) {
      return error_response(
          404, fmt::format("no such route. The model is at /v2/models/{}, in version {}.",
                           service_.model_name(), service_.model_version()));
    }
    const bool posts = found->second.posts;
    if (posts ? request.method != "POST" : request.method != "GET" && request.method != "HEAD") {
      HttpResponse response = error_response(405, posts ? "use POST" : "use GET");
      response.headers["Allow"] = posts ? "POST" : "GET, HEAD";
      return response;
    }
    const std::string encoding = lowercase(request.header("content-encoding"));
    if (posts && !encoding.empty() && encoding != "identity") {
      return error_response(415, "compressed requests are not supported");
    }
    return std::nullopt;
  }

  [[nodiscard]] HttpResponse failure(const std::exception& cause) const {
    const ServiceError error = service_.error_for(cause);
    HttpResponse response =
        error_response(static_cast<int>(error.code()), error.what(), error.rejected());
    if (error.code() == ServiceError::Code::kUnauthenticated) {
      response.headers["WWW-Authenticate"] = "Bearer";
    }
    return response;
  }

  InferenceService& service_;
  Routes routes_;
  bool for_clients_;
};

HttpHandlers handlers_of(const std::shared_ptr<const Router>& router) {
  return {
      .before_body = [router](const HttpRequest& request) { return router->before_body(request); },
      .compute = [router](const HttpRequest& request) { return router->answer(request); },
      .refuse =
          [router](int status, const std::string& message) {
            return router->counted(error_response(status, message));
          }};
}

}  // namespace

HttpHandlers http_routes(InferenceService& service, bool with_metrics) {
  Routes routes = client_routes(service);
  if (with_metrics) {
    routes["/metrics"] = metrics_route(service, Route::Access::kToken);
  }
  return handlers_of(std::make_shared<const Router>(service, std::move(routes), true));
}

HttpHandlers starting_routes() {
  return {.before_body =
              [](const HttpRequest& request) {
                return request.path == "/v2/health/live" ? health_response("live")
                                                         : error_response(503, kStillStarting);
              },
          .refuse = [](int status,
                       const std::string& message) { return error_response(status, message); }};
}

HttpHandlers operators_routes(InferenceService& service) {
  Routes routes = health_routes(service);
  routes["/metrics"] = metrics_route(service, Route::Access::kOpen);
  const auto locks = [&service](const Caller& /*caller*/) {
    return HttpResponse{
        200, list_locks(service.defenders()), {{"Content-Type", "application/json"}}};
  };
  routes["/locks"] = getting(Route::Access::kOpen, locks);
  routes["/locks/lift"] = {
      true, Route::Access::kToken,
      [&service, locks](const Caller& caller, const HttpRequest& request) {
        return lift_lock(service.defenders(), read_lift_request(request))
                   ? locks(caller)
                   : error_response(404, "there is no such track. /locks lists the locked ones.");
      }};
  return handlers_of(std::make_shared<const Router>(service, std::move(routes), false));
}

}  // namespace r2b2
