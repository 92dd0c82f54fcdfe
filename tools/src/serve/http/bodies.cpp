#include "serve/http/bodies.hpp"

#include <algorithm>
#include <array>

#include "data/support/text.hpp"
#include "models/protocol/protocol.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

HttpResponse json_response(const Json& json, int status = 200) {
  return {status, to_text(json) + "\n"};
}

bool asks_for(const Json& holder, const char* parameter, bool otherwise) {
  const Json parameters = holder.value("parameters", Json());
  return parameters.contains(parameter) ? parameters[parameter] == true : otherwise;
}

std::optional<std::int64_t> classification_in(const Json& output) {
  const Json parameters = output.value("parameters", Json());
  if (!parameters.contains("classification")) {
    return std::nullopt;
  }
  const Json& count = parameters["classification"];
  return count.is_number_integer() ? count.get<std::int64_t>() : -1;
}

Json config_of(const TensorMetadata& tensor) {
  return {{"name", tensor.name}, {"data_type", config_type_of(tensor)}, {"dims", tensor.shape}};
}

Json json_of(const ModelStatistics::Total& total) {
  return {{"count", total.count}, {"ns", total.nanoseconds}};
}

Json json_of(const std::vector<TensorMetadata>& tensors) {
  Json json = Json::array();
  for (const auto& [name, datatype, shape] : tensors) {
    json.push_back({{"name", name}, {"datatype", datatype}, {"shape", shape}});
  }
  return json;
}

}  // namespace

std::size_t bytes_to_read(const HttpRequest& request) {
  // A number of two characters becomes a double in a list that grows, and then an element. A text
  // is copied on its way through the parser.
  constexpr std::size_t kBytesOfANumber = 24;
  constexpr std::size_t kCopiesOfText = 5;
  const auto whole = static_cast<double>(request.body.size());
  const double stated = parse_number(request.header(lowercase(kJsonLengthHeader))).value_or(whole);
  const std::string_view json(
      request.body.data(),
      static_cast<std::size_t>(stated >= 0 && stated < whole ? stated : whole));
  return request.body.size() + kCopiesOfText * json.size() +
         kBytesOfANumber * std::count(json.begin(), json.end(), ',');
}

HttpInferRequest read_infer_request(const HttpRequest& request) {
  Message message =
      read_message(request.body, request.header(lowercase(kJsonLengthHeader)), "inputs");
  const Json& fields = message.fields;
  HttpInferRequest read{{.inputs = std::move(message.tensors)},
                        {asks_for(fields, "binary_data_output", false)}};
  const Json outputs = fields.value("outputs", Json::array());
  if (!outputs.is_array()) {
    throw InputError("outputs must be an array");
  }
  for (const Json& output : outputs) {
    if (!output.is_object() || !output.value("name", Json()).is_string()) {
      throw InputError("each output needs a name. The model's metadata lists its outputs.");
    }
    read.request.outputs.push_back(
        {output["name"], classification_in(output),
         output.value("parameters", Json()).contains("shared_memory_region")});
    read.encoding.binary.push_back(
        asks_for(output, "binary_data", read.encoding.binary_by_default));
  }
  if (fields.contains("id")) {
    if (!fields["id"].is_string()) {
      throw InputError("id must be a string");
    }
    read.request.id = fields["id"].get<std::string>();
  }
  return read;
}

LiftRequest read_lift_request(const HttpRequest& request) {
  // The parser recurses as deep as its input asks.
  constexpr std::size_t kLongest = 256;
  const Json json =
      request.body.size() <= kLongest ? Json::parse(request.body, nullptr, false) : Json();
  if (!json.is_object() || !json.value("track", Json()).is_number_unsigned() ||
      !json.value("forget", Json(false)).is_boolean() || json.size() > 1 + json.count("forget")) {
    throw InputError(
        R"(the body must be JSON such as {"track": 7} or {"track": 7, "forget": true})");
  }
  return {json["track"], json.value("forget", false)};
}

std::string_view uploaded_file(const HttpRequest& request) {
  std::string_view body = request.body;
  if (lowercase(request.header("content-type")).starts_with("multipart/form-data")) {
    const std::string boundary =
        "\r\n" + std::string(body.substr(0, std::min<std::size_t>(body.find("\r\n"), 100)));
    const std::size_t blank_line = body.find("\r\n\r\n");
    body.remove_prefix(blank_line == std::string_view::npos ? body.size() : blank_line + 4);
    body = body.substr(0, body.find(boundary));
  }
  return body;
}

HttpResponse response_with(InferResponse answer, const OutputEncoding& encoding) {
  Message reply{{{"model_name", answer.model_name}, {"model_version", answer.model_version}},
                std::move(answer.outputs)};
  if (answer.id) {
    reply.fields["id"] = *answer.id;
  }
  for (std::size_t i = 0; i < reply.tensors.size(); ++i) {
    reply.tensors[i].binary =
        encoding.binary.empty() ? encoding.binary_by_default : encoding.binary.at(i);
  }
  auto [body, json_length] = write_message(reply, "outputs");
  HttpResponse response{200, std::move(body)};
  if (json_length) {
    response.headers = {{"Content-Type", "application/octet-stream"},
                        {kJsonLengthHeader, std::to_string(*json_length)}};
  }
  return response;
}

HttpResponse response_with(const PictureResponse& answer) {
  Json json = {{"label", answer.label}, {"probabilities", answer.probabilities}};
  if (answer.suspicious.has_value()) {
    json["suspicious"] = *answer.suspicious;
  }
  return json_response(json);
}

HttpResponse response_with(const ServerMetadata& server) {
  return json_response(
      {{"name", server.name}, {"version", server.version}, {"extensions", server.extensions}});
}

HttpResponse response_with(const ModelMetadata& model) {
  return json_response({{"name", model.name},
                        {"versions", Json::array({model.version})},
                        {"platform", model.platform},
                        {"inputs", json_of(model.inputs)},
                        {"outputs", json_of(model.outputs)}});
}

HttpResponse response_with(const ModelConfig& config) {
  constexpr std::array kFormats = {"FORMAT_NONE", "FORMAT_NHWC", "FORMAT_NCHW"};
  Json input = config_of(config.input);
  input["format"] = kFormats.at(static_cast<std::size_t>(config.format));
  Json outputs = Json::array();
  std::transform(config.outputs.begin(), config.outputs.end(), std::back_inserter(outputs),
                 config_of);
  return json_response({{"name", config.name},
                        {"platform", config.platform},
                        {"backend", "r2b2"},
                        {"max_batch_size", config.max_batch_size},
                        {"input", Json::array({input})},
                        {"output", outputs}});
}

HttpResponse response_with(const ModelStatistics& model) {
  const ModelStatistics::Total untimed{model.success.count};
  const Json durations = {{"success", json_of(model.success)},
                          {"fail", json_of(model.fail)},
                          {"queue", json_of(model.queue)},
                          {"compute_input", json_of(untimed)},
                          {"compute_infer", json_of(model.compute)},
                          {"compute_output", json_of(untimed)},
                          {"cache_hit", json_of(ModelStatistics::Total())},
                          {"cache_miss", json_of(ModelStatistics::Total())}};
  const Json statistics = {{"name", model.name},
                           {"version", model.version},
                           {"last_inference", model.last_inference},
                           {"inference_count", model.images},
                           {"execution_count", model.success.count},
                           {"inference_stats", durations},
                           {"batch_stats", Json::array()}};
  return json_response({{"model_stats", Json::array({statistics})}});
}

HttpResponse health_response(const std::string& state) { return json_response({{state, true}}); }

HttpResponse model_ready_response(const std::string& name) {
  return json_response({{"name", name}, {"ready", true}});
}

HttpResponse error_response(int status, const std::string& message,
                            const std::vector<std::size_t>& rejected) {
  Json json = {{"error", message}};
  if (!rejected.empty()) {
    json["rejected"] = rejected;
  }
  HttpResponse response = json_response(json, status);
  if (status == static_cast<int>(ServiceError::Code::kBusy)) {
    response.headers["Retry-After"] = "1";
  }
  return response;
}

}  // namespace r2b2
