//! Generates a gRPC client and server with tonic's own generator, from no `.proto` file.

use tonic_build::manual::{Builder, Method, MethodBuilder, Service};

fn method(name: &str, route: &str) -> MethodBuilder {
    let method = Method::builder().name(name).route_name(route);
    method.input_type("String").output_type("String").codec_path("crate::grpc::TextCodec")
}

fn main() {
    let service = (Service::builder().name("Echo").package("test"))
        .method(method("once", "Once").build())
        .method(method("each", "Each").client_streaming().server_streaming().build())
        .method(method("wait", "Wait").build());
    Builder::new().compile(&[service.build()]);
    println!("cargo::rerun-if-changed=build.rs");
}
