#include "models/runtimes/remote/endpoint.hpp"

#include <fmt/core.h>

#include <bit>
#include <cmath>
#include <ctime>
#include <thread>

#include "data/image/image_file.hpp"
#include "data/support/files.hpp"
#include "models/protocol/protocol.hpp"

namespace r2b2 {
namespace {

constexpr std::string_view kModelsPath = "/v2/models/";

/// Seconds, or a date.
std::optional<double> retry_after(const std::string& header) {
  std::tm date{};
  if (strptime(header.c_str(), "%a, %d %b %Y %H:%M:%S GMT", &date) != nullptr) {
    return std::difftime(timegm(&date), std::time(nullptr));
  }
  return parse_number(header);
}

template <class Time>
Time after(Time start, double seconds) {
  return start + std::chrono::duration_cast<typename Time::duration>(
                     std::chrono::duration<double>(seconds));
}

std::string failure_of(const HttpClient::Response& response) {
  if (response.untrusted) {
    return response.failure +
           ". If a private authority signed its certificate, give that as --ca-file.";
  }
  return response.status == 0 ? response.failure
                              : fmt::format("HTTP {} {}", response.status,
                                            printable(trim(response.body.substr(0, 200))));
}

/// A discarded value if the text is no JSON, or too deep to copy safely.
Json shallow_json(std::string_view text) {
  const auto is_shallow = [](int depth, Json::parse_event_t /*event*/, const Json& /*value*/) {
    return depth < kMaxJsonDepth;
  };
  return Json::parse(text.substr(0, 1U << 20U), is_shallow, false);
}

EndpointError::Kind kind_of_failure(const HttpClient::Response& response) {
  using Kind = EndpointError::Kind;
  switch (response.status) {
    case 0:
      return response.timed_out ? Kind::kTimeout : Kind::kUnavailable;
    case 400:
    case 413:
    case 422:
      return Kind::kRefused;
    case 403:
      return shallow_json(response.body).contains("rejected") ? Kind::kRejected : Kind::kWrong;
    case 429:
    case 503:
      return Kind::kUnavailable;
    case 504:
      return Kind::kTimeout;
    default:
      return Kind::kWrong;
  }
}

/// Servers leave a member out, or write null, where they have nothing to say.
template <class Value>
Value member_or(const Json& object, const char* key, Value otherwise) {
  return object.contains(key) && !object[key].is_null() ? object[key].get<Value>() : otherwise;
}

std::vector<TensorMetadata> declared_in(const Json& metadata, const char* list) {
  constexpr double kLargestSize = 1 << 30;
  std::vector<TensorMetadata> tensors;
  for (const Json& entry : member_or(metadata, list, Json::array())) {
    TensorMetadata& tensor = tensors.emplace_back(
        TensorMetadata{entry.at("name"), member_or<std::string>(entry, "datatype", "FP32")});
    for (const double size : member_or(entry, "shape", std::vector<double>())) {
      if (size > kLargestSize) {
        throw InputError("a size in its metadata is enormous");
      }
      tensor.shape.push_back(size < 1 ? -1 : static_cast<std::int64_t>(size));
    }
  }
  return tensors;
}

Tensor with_pictures_as_base64(const Tensor& pictures) {
  Tensor encoded{pictures.name, pictures.datatype, pictures.shape};
  for (const std::string_view file : pictures.texts()) {
    encoded.append_text(is_png_or_jpeg(file) ? to_base64(file) : std::string(file));
  }
  return encoded;
}

}  // namespace

EndpointFacts read_metadata(std::string_view text) {
  const Json metadata = shallow_json(text);
  try {
    if (metadata.contains("name") || metadata.contains("inputs")) {
      const auto versions = member_or(metadata, "versions", std::vector<std::string>());
      return {.name = member_or<std::string>(metadata, "name", ""),
              .version = versions.empty() ? "" : versions.back(),
              .platform = member_or<std::string>(metadata, "platform", ""),
              .inputs = declared_in(metadata, "inputs"),
              .outputs = declared_in(metadata, "outputs")};
    }
  } catch (const Json::exception&) {
    throw InputError("its metadata is not of the Open Inference Protocol");
  }
  throw InputError("it doesn't answer with the metadata of the Open Inference Protocol");
}

EndpointAnswer read_answer(const HttpClient::Response& response) {
  if (response.status != 200) {
    throw EndpointError(kind_of_failure(response), "the request failed: " + failure_of(response));
  }
  try {
    const auto length = response.headers.find(lowercase(kJsonLengthHeader));
    Message message = read_message(
        response.body, length == response.headers.end() ? "" : length->second, "outputs");
    const Json version = message.fields.value("model_version", Json());
    return {version.is_string() ? version.get<std::string>() : "", std::move(message.tensors)};
  } catch (const InputError& error) {
    throw EndpointError(EndpointError::Kind::kWrong,
                        fmt::format("the endpoint's answer is malformed: {}", error.what()));
  }
}

Endpoint::Endpoint(const std::string& url, RemoteOptions options, Monitor monitor)
    : url_(url.substr(0, url.find_last_not_of('/') + 1)),
      options_(std::move(options)),
      monitor_(std::move(monitor)) {
  url_.resize(url_.size() - (url_.ends_with("/infer") ? 6 : 0));
  const std::size_t models = url_.find(kModelsPath);
  if (models == std::string::npos || url_.substr(0, models).find('@') != std::string::npos) {
    throw InputError(
        "a model's URL has the form http://HOST:PORT/v2/models/NAME, with no password in it");
  }
  if (options_.token.empty()) {
    options_.token = secret_from_environment(options_.token_variable);
  }
  if (printable(options_.token) != options_.token) {
    throw InputError("the token holds a control character");
  }
  if (!options_.ca_file.empty()) {
    require_file(options_.ca_file, "file of authorities");
  }
  const HttpClient::Response response = send({url_}, options_.retries);
  if (response.status != 200) {
    throw InputError(
        fmt::format("cannot reach the model at {}: {}", printable(url_), failure_of(response)));
  }
  try {
    facts_ = read_metadata(response.body);
  } catch (const InputError& error) {
    throw InputError(fmt::format("cannot use {}: {}", printable(url_), error.what()));
  }
  // Clients know the model by its URL, whatever the metadata calls it.
  const std::vector<std::string> path = split(url_.substr(models + kModelsPath.size()), "/");
  facts_.name = path.empty() ? facts_.name : path.front();
  facts_.version = path.size() == 3 ? path.back() : facts_.version;
  const std::string server = send({url_.substr(0, models) + "/v2"}, options_.retries).body;
  facts_.takes_binary_data = server.find("\"binary_tensor_data\"") != std::string::npos;
  facts_.classifies = server.find("\"classification\"") != std::string::npos;
}

std::optional<int> Endpoint::max_batch_size() {
  const HttpClient::Response response = send({url_ + "/config"}, 0);
  const Json config = shallow_json(response.status == 200 ? response.body : "");
  const Json size = config.is_object() ? config.value("max_batch_size", Json()) : Json();
  return size.is_number_unsigned() && size < 1e9 ? std::optional(size.get<int>()) : std::nullopt;
}

EndpointAnswer Endpoint::infer(EndpointQuery query, int retries) {
  const bool binary = facts_.takes_binary_data;
  Message message{Json::object()};
  if (!query.output.empty()) {
    Json output = {{"name", query.output}};
    if (binary) {
      output["parameters"]["binary_data"] = true;
    }
    if (query.top_classes > 0) {
      output["parameters"]["classification"] = query.top_classes;
    }
    message.fields["outputs"] = Json::array({output});
  } else if (binary) {
    message.fields["parameters"]["binary_data_output"] = true;
  }
  const bool as_text = !binary && query.input.datatype == "BYTES";
  message.tensors.push_back(as_text ? with_pictures_as_base64(query.input)
                                    : std::move(query.input));
  message.tensors.back().binary = binary;
  auto [body, json_length] = write_message(message, "inputs");
  HttpClient::Request request{url_ + "/infer", std::move(body), {"Content-Type: application/json"}};
  if (json_length) {
    request.headers = {"Content-Type: application/octet-stream",
                       fmt::format("{}: {}", kJsonLengthHeader, *json_length)};
  }
  return read_answer(send(std::move(request), retries));
}

HttpClient::Response Endpoint::send(HttpClient::Request request, int retries) {
  constexpr double kLongestWait = 120;
  request.timeout = options_.timeout;
  request.max_bytes = std::size_t{64} << 20U;
  request.ca_file = options_.ca_file.string();
  if (!options_.token.empty()) {
    request.headers.push_back("Authorization: Bearer " + options_.token);
  }
  for (int attempt = 0;; ++attempt) {
    wait_for_turn();
    HttpClient client = take_client();
    HttpClient::Response response = client.send(request);
    const long status = response.status;
    const bool passing = (status == 0 && !response.untrusted) || status == 429 || status == 502 ||
                         status == 503 || status == 504;
    const double pause = retry_after(response.headers["retry-after"])
                             .value_or(std::min(0.1 * std::pow(2, attempt), 10.0));
    const bool is_last = !passing || attempt == retries || pause > kLongestWait;
    // Only metadata requests have no body, and they are sent only at the start.
    if (!is_last && !request.body && std::has_single_bit(attempt + 1U)) {
      monitor_.message(fmt::format("waiting for {}: {}", printable(url_), failure_of(response)));
    }
    const std::scoped_lock lock(mutex_);
    idle_.push_back(std::move(client));
    if (is_last) {
      return response;
    }
    // The pause applies to all threads.
    next_turn_ = std::max(next_turn_, after(Clock::now(), std::max(pause, 0.0)));
  }
}

void Endpoint::wait_for_turn() {
  while (true) {
    monitor_.check_stop();
    std::unique_lock lock(mutex_);
    const Clock::time_point now = Clock::now();
    if (now >= next_turn_) {
      next_turn_ = after(now, 1 / options_.rate);
      return;
    }
    const Clock::time_point until = std::min(next_turn_, after(now, 0.1));
    lock.unlock();
    std::this_thread::sleep_until(until);
  }
}

HttpClient Endpoint::take_client() {
  const std::scoped_lock lock(mutex_);
  if (idle_.empty()) {
    return {};
  }
  HttpClient client = std::move(idle_.back());
  idle_.pop_back();
  return client;
}

}  // namespace r2b2
