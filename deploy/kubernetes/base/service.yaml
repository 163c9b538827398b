apiVersion: v1
kind: Service
metadata:
  name: manypeaks
spec:
  # Headless, so the name lists each ready replica. A cluster IP would tie a client to one of them.
  clusterIP: None
  selector:
    app.kubernetes.io/name: manypeaks
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
