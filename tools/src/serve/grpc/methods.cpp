#include "serve/grpc/methods.hpp"

#include <fmt/core.h>
#include <google/protobuf/io/coded_stream.h>

#include <array>

#include "inference.pb.h"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

using google::protobuf::io::CodedInputStream;

void require_valid(bool holds) {
  if (!holds) {
    throw InputError("the request is not a valid message of this method");
  }
}

enum class Part { kRequest, kInput, kOutput, kContents, kOther };

Part part_within(Part outer, std::uint32_t field) {
  if (outer == Part::kRequest && field == wire::InferRequest::kInputsFieldNumber) {
    return Part::kInput;
  }
  if (outer == Part::kRequest && field == wire::InferRequest::kOutputsFieldNumber) {
    return Part::kOutput;
  }
  const bool is_contents = outer == Part::kInput && field == wire::Tensor::kContentsFieldNumber;
  return is_contents ? Part::kContents : Part::kOther;
}

/// The most memory that one byte of a `Contents` field takes, in protobuf's growing list and then
/// in the tensor. A one-byte varint becomes eight bytes in each.
std::size_t growth_of_contents(std::uint32_t field) {
  return field < wire::Contents::kFloatsFieldNumber ? 32 : 6;
}

/// Subtracts the number of strings and messages in a part from `room`, and throws when that runs
/// out. An empty one is two bytes on the wire but a hundred once parsed, so the limit on a
/// request's size doesn't bound memory. Also adds the memory for tensor contents to
/// `contents_bytes`.
void count_objects(CodedInputStream& stream, Part part, std::int64_t& room,
                   std::size_t& contents_bytes) {
  enum WireType { kVarint = 0, kFixed64 = 1, kDelimited = 2, kFixed32 = 5 };
  while (stream.BytesUntilLimit() > 0) {
    const std::uint32_t tag = stream.ReadTag();
    const std::uint32_t type = tag & 7U;
    std::uint64_t number = 0;
    const std::size_t growth = part == Part::kContents ? growth_of_contents(tag >> 3U) : 0;
    contents_bytes += 2 * growth;  // For an element that comes alone.
    if (type == kFixed32 || type == kFixed64) {
      require_valid(stream.Skip(type == kFixed32 ? 4 : 8));
      continue;
    }
    require_valid(tag != 0 && (type == kVarint || type == kDelimited) &&
                  stream.ReadVarint64(&number));
    if (type == kVarint) {
      continue;
    }
    require_valid(number <= static_cast<std::uint64_t>(stream.BytesUntilLimit()));
    contents_bytes += number * growth;
    if (--room < 0) {
      throw InputError("the request has too many tensors, parameters or elements of BYTES");
    }
    if (const Part inner = part_within(part, tag >> 3U); inner == Part::kOther) {
      require_valid(stream.Skip(static_cast<int>(number)));
    } else {
      const CodedInputStream::Limit limit = stream.PushLimit(static_cast<int>(number));
      count_objects(stream, inner, room, contents_bytes);
      stream.PopLimit(limit);
    }
  }
}

template <class Wire>
Wire parsed(std::string_view bytes) {
  Wire message;
  require_valid(message.ParseFromArray(bytes.data(), static_cast<int>(bytes.size())));
  return message;
}

bool is_served(const InferenceService& service, const std::string& name,
               const std::string& version) {
  return name == service.model_name() && (version.empty() || version == service.model_version());
}

void require_served(const InferenceService& service, const std::string& name,
                    const std::string& version) {
  if (!is_served(service, name, version)) {
    throw ServiceError(ServiceError::Code::kNotFound,
                       fmt::format("no such model. This server has {}, in version {}.",
                                   service.model_name(), service.model_version()));
  }
}

template <class Described>
void describe_in(wire::Tensor& to, const Described& tensor) {
  to.set_name(tensor.name);
  to.set_datatype(tensor.datatype);
  to.mutable_shape()->Add(tensor.shape.begin(), tensor.shape.end());
}

template <class Field>
void append_numbers(Tensor& tensor, const Field& field) {
  // In pieces, since a byte of the request may take eight here.
  constexpr int kPiece = 1 << 16;
  for (int first = 0; first < field.size(); first += kPiece) {
    const auto begin = field.begin() + first;
    tensor.append<double>(
        std::vector<double>(begin, begin + std::min(kPiece, field.size() - first)));
  }
}

void append_contents(Tensor& tensor, const wire::Contents& contents) {
  if (!contents.bools().empty() && tensor.datatype != "BOOL") {
    throw InputError("bool_contents is only for the datatype BOOL");
  }
  append_numbers(tensor, contents.bools());
  append_numbers(tensor, contents.ints());
  append_numbers(tensor, contents.longs());
  append_numbers(tensor, contents.unsigned_ints());
  append_numbers(tensor, contents.unsigned_longs());
  append_numbers(tensor, contents.floats());
  append_numbers(tensor, contents.doubles());
  if (!contents.texts().empty() && tensor.datatype != "BYTES") {
    throw InputError("bytes_contents is only for the datatype BYTES");
  }
  for (const std::string& text : contents.texts()) {
    tensor.append_text(text);
  }
}

RequestedOutput requested_in(const wire::InferRequest::Output& output) {
  RequestedOutput requested{output.name()};
  for (const wire::Parameter& parameter : output.parameters()) {
    requested.in_shared_memory |= parameter.key() == "shared_memory_region";
    if (const auto& value = parameter.value(); parameter.key() == "classification") {
      requested.classification = value.has_unsigned_whole()
                                     ? static_cast<std::int64_t>(value.unsigned_whole())
                                     : (value.has_whole() ? value.whole() : -1);
    }
  }
  return requested;
}

InferRequest read_request(const InferenceService& service, std::string_view bytes,
                          MemoryBudget::Lease& lease) {
  CodedInputStream stream(reinterpret_cast<const std::uint8_t*>(bytes.data()),
                          static_cast<int>(bytes.size()));
  stream.PushLimit(static_cast<int>(bytes.size()));
  std::int64_t room = 2000 + service.limits().max_batch;
  std::size_t contents_bytes = 0;
  count_objects(stream, Part::kRequest, room, contents_bytes);
  lease.resize(2 * bytes.size() + contents_bytes);

  auto message = parsed<wire::InferRequest>(bytes);
  require_served(service, message.model_name(), message.model_version());
  const bool is_raw = message.raw_inputs_size() > 0;
  if (is_raw && message.raw_inputs_size() != message.inputs_size()) {
    throw InputError("raw_input_contents must have one entry for each input");
  }
  InferRequest request{.id = message.id()};
  for (int i = 0; i < message.inputs_size(); ++i) {
    const wire::Tensor& input = message.inputs(i);
    Tensor& tensor = request.inputs.emplace_back(
        Tensor{input.name(), input.datatype(), {input.shape().begin(), input.shape().end()}});
    append_contents(tensor, input.contents());
    if (is_raw && !tensor.bytes.empty()) {
      throw InputError("an input has both contents and raw_input_contents");
    }
    if (is_raw) {
      tensor.bytes = std::move(*message.mutable_raw_inputs(i));
    }
  }
  std::transform(message.outputs().begin(), message.outputs().end(),
                 std::back_inserter(request.outputs), requested_in);
  return request;
}

std::string call_infer(InferenceService& service, const Caller& caller, std::string_view request) {
  MemoryBudget::Lease lease = service.lease_for(caller);
  InferResponse answer = service.infer(caller, read_request(service, request, lease), lease);
  wire::InferResponse response;
  response.set_model_name(answer.model_name);
  response.set_model_version(answer.model_version);
  response.set_id(answer.id.value_or(""));
  for (Tensor& output : answer.outputs) {
    describe_in(*response.add_outputs(), output);
    response.add_raw_outputs(std::move(output.bytes));
  }
  return response.SerializeAsString();
}

std::string health(bool healthy) {
  wire::Health response;
  response.set_healthy(healthy);
  return response.SerializeAsString();
}

std::string serving_status(bool serving) {
  wire::ServingStatus response;
  response.set_status(serving ? 1 : 2);
  return response.SerializeAsString();
}

bool is_ready(const InferenceService& service) {
  try {
    service.require_ready();
    return true;
  } catch (const ServiceError&) {
    return false;
  }
}

std::string call_live(InferenceService& /*service*/, const Caller& /*caller*/,
                      std::string_view /*request*/) {
  return health(true);
}

std::string call_ready(InferenceService& service, const Caller& /*caller*/,
                       std::string_view /*request*/) {
  return health(is_ready(service));
}

/// It tells of the whole server, whichever service is asked about.
std::string call_check(InferenceService& service, const Caller& /*caller*/,
                       std::string_view /*request*/) {
  return serving_status(is_ready(service));
}

std::string call_model_ready(InferenceService& service, const Caller& /*caller*/,
                             std::string_view request) {
  const auto which = parsed<wire::WhichModel>(request);
  return health(is_served(service, which.name(), which.version()) && is_ready(service));
}

std::string call_server_metadata(InferenceService& service, const Caller& caller,
                                 std::string_view /*request*/) {
  const ServerMetadata server = service.server_metadata(caller);
  wire::ServerMetadata response;
  response.set_name(server.name);
  response.set_version(server.version);
  for (const std::string& extension : server.extensions) {
    response.add_extensions(extension);
  }
  return response.SerializeAsString();
}

std::string call_model_metadata(InferenceService& service, const Caller& caller,
                                std::string_view request) {
  const auto which = parsed<wire::WhichModel>(request);
  require_served(service, which.name(), which.version());
  const ModelMetadata model = service.model_metadata(caller);
  wire::ModelMetadata response;
  response.set_name(model.name);
  response.add_versions(model.version);
  response.set_platform(model.platform);
  describe_in(*response.add_inputs(), model.inputs.front());
  for (const TensorMetadata& output : model.outputs) {
    describe_in(*response.add_outputs(), output);
  }
  return response.SerializeAsString();
}

template <class Wire>
void configure(Wire& to, const TensorMetadata& tensor) {
  wire::ConfigType type = wire::TYPE_INVALID;
  wire::ConfigType_Parse(config_type_of(tensor), &type);
  to.set_name(tensor.name);
  to.set_type(type);
  to.mutable_dims()->Add(tensor.shape.begin(), tensor.shape.end());
}

std::string call_config(InferenceService& service, const Caller& caller, std::string_view request) {
  const auto which = parsed<wire::WhichModel>(request);
  require_served(service, which.name(), which.version());
  const ModelConfig model = service.model_config(caller);
  wire::ConfigResponse response;
  wire::ConfigResponse::Config& config = *response.mutable_config();
  config.set_name(model.name);
  config.set_platform(model.platform);
  config.set_backend("r2b2");
  config.set_max_batch_size(model.max_batch_size);
  configure(*config.add_inputs(), model.input);
  config.mutable_inputs(0)->set_format(static_cast<int>(model.format));
  for (const TensorMetadata& output : model.outputs) {
    configure(*config.add_outputs(), output);
  }
  return response.SerializeAsString();
}

std::string call_statistics(InferenceService& service, const Caller& caller,
                            std::string_view request) {
  if (const auto which = parsed<wire::WhichModel>(request); !which.name().empty()) {
    require_served(service, which.name(), which.version());
  }
  const ModelStatistics statistics = service.statistics(caller);
  wire::StatisticsResponse response;
  wire::StatisticsResponse::Model& model = *response.add_models();
  model.set_name(statistics.name);
  model.set_version(statistics.version);
  model.set_last_inference(statistics.last_inference);
  model.set_inference_count(statistics.images);
  model.set_execution_count(statistics.success.count);
  const auto set = [](wire::StatisticsResponse::Total* to, const ModelStatistics::Total& total) {
    to->set_count(total.count);
    to->set_nanoseconds(total.nanoseconds);
  };
  wire::StatisticsResponse::Durations& durations = *model.mutable_durations();
  set(durations.mutable_success(), statistics.success);
  set(durations.mutable_fail(), statistics.fail);
  set(durations.mutable_queue(), statistics.queue);
  set(durations.mutable_compute_input(), {statistics.success.count});
  set(durations.mutable_compute_infer(), statistics.compute);
  set(durations.mutable_compute_output(), {statistics.success.count});
  return response.SerializeAsString();
}

constexpr std::array<GrpcMethod, 8> kGrpcMethods = {{
    {"ServerLive", false, false, call_live, [] { return health(true); }},
    {"ServerReady", false, false, call_ready, [] { return health(false); }},
    {"ModelReady", true, false, call_model_ready},
    {"ServerMetadata", true, false, call_server_metadata},
    {"ModelMetadata", true, false, call_model_metadata},
    {"ModelConfig", true, false, call_config},
    {"ModelStatistics", true, false, call_statistics},
    {"ModelInfer", true, true, call_infer},
}};

constexpr GrpcMethod kHealthCheck = {"/grpc.health.v1.Health/Check", false, false, call_check,
                                     [] { return serving_status(false); }};

}  // namespace

const GrpcMethod* find_grpc_method(std::string_view path) {
  if (path == kHealthCheck.name) {
    return &kHealthCheck;
  }
  constexpr std::string_view kService = "/inference.GRPCInferenceService/";
  const auto* found =
      std::find_if(kGrpcMethods.begin(), kGrpcMethods.end(), [&](const GrpcMethod& method) {
        return path.starts_with(kService) && path.substr(kService.size()) == method.name;
      });
  return found != kGrpcMethods.end() ? found : nullptr;
}

}  // namespace r2b2
